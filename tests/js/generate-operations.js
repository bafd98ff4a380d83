// Prints seeded, valid requests, one to a line, each with every resolver that graphql-js ran for it.
// Arguments: SDL_FILE COUNT.
import { readFileSync } from "node:fs";
import * as graphql from "graphql";

const schema = graphql.buildSchema(readFileSync(process.argv[2], "utf8"));
const composites = Object.values(schema.getTypeMap()).filter((t) => graphql.isCompositeType(t) && !t.name.startsWith("__"));

let state = 1;
function below(limit) {
  state = (state * 48271) % 2147483647;
  return state % limit;
}
const oneIn = (chances) => below(chances) === 0;
const pick = (items) => items[below(items.length)];
const some = (most, make) => Array.from({ length: 1 + below(most) }, make);

class Operation {
  declarations = [];
  variables = {};
  fragments = [];

  constructor(name) {
    this.name = name;
    this.names = 0;
  }

  fresh(prefix) {
    return `${prefix}${this.name}${this.names++}`;
  }

  /** A JSON value. Every tenant is the same, since a request acts in one. */
  json(type, name) {
    const nullable = graphql.getNullableType(type);
    if (graphql.isListType(nullable)) {
      return oneIn(4) ? this.json(nullable.ofType, name) : some(3, () => this.json(nullable.ofType, name));
    }
    if (graphql.isInputObjectType(nullable)) {
      return Object.fromEntries(this.given(Object.values(nullable.getFields())).map((f) => [f.name, this.json(f.type, f.name)]));
    }
    return name === "org" ? "acme" : pick([below(50), `id-${below(50)}`, `é "${below(50)}" \\ ☃`]);
  }

  given(inputs) {
    return inputs.filter((input) => input.defaultValue === undefined || oneIn(2));
  }

  constant(value) {
    if (Array.isArray(value)) return `[${value.map((item) => this.constant(item))}]`;
    if (typeof value === "object") return `{${Object.entries(value).map(([k, v]) => `${k}: ${this.constant(v)}`)}}`;
    return JSON.stringify(value).replace("é", oneIn(2) ? "\\u00e9" : "é");
  }

  value({ type, name, defaultValue }) {
    const nullable = graphql.getNullableType(type);
    if (oneIn(3)) {
      const variable = this.fresh("v");
      const hasDefault = oneIn(2);
      this.declarations.push(`$${variable}: ${type}${hasDefault ? ` = ${this.constant(this.json(type, name))}` : ""}`);
      if ((!hasDefault && defaultValue === undefined) || oneIn(2)) this.variables[variable] = this.json(type, name);
      return `$${variable}`;
    }
    if (graphql.isListType(nullable) && oneIn(2)) return `[${some(3, () => this.value({ type: nullable.ofType, name }))}]`;
    if (graphql.isInputObjectType(nullable)) return `{${this.inputs(Object.values(nullable.getFields()))}}`;
    return this.constant(this.json(type, name));
  }

  inputs(inputs) {
    return this.given(inputs).map((input) => `${input.name}: ${this.value(input)}`).join(" ");
  }

  selections(type, depth) {
    return `{ ${some(3, () => this.selection(type, depth)).join(pick([" ", ",\n", " # } comment\r\n"]))} }`;
  }

  selection(type, depth) {
    const directive = pick(["", "", "", "@skip(if: false)", "@include(if: true)", "@skip(if: true)"]);
    if (depth > 0 && (oneIn(3) || graphql.isUnionType(type))) {
      const overlapping = composites.filter((other) => graphql.doTypesOverlap(schema, type, other));
      const reusable = this.fragments.filter((fragment) => overlapping.includes(fragment.on));
      if (reusable.length > 0 && oneIn(3)) return `...${pick(reusable).name} ${directive}`;
      if (oneIn(5)) return `... ${directive} ${this.selections(type, depth - 1)}`;
      const on = pick(overlapping);
      const body = this.selections(on, depth - 1);
      if (oneIn(2)) return `... on ${on} ${directive} ${body}`;
      this.fragments.push({ name: this.fresh("F"), on, body });
      return `...${this.fragments.at(-1).name} ${directive}`;
    }
    const fields = graphql.isUnionType(type) ? [] : Object.values(type.getFields());
    const field = pick(fields.filter((f) => depth > 0 || graphql.isLeafType(graphql.getNamedType(f.type))).concat(null));
    if (!field) return "__typename";
    const [returned, inputs] = [graphql.getNamedType(field.type), this.inputs(field.args)];
    const inner = graphql.isLeafType(returned) ? "" : this.selections(returned, depth - 1);
    const alias = oneIn(12) ? "version" : this.fresh("a");
    return `${alias}: ${field.name}${inputs && `(${inputs})`} ${directive} ${inner}`;
  }

  text() {
    const root = pick([schema.getQueryType(), schema.getQueryType(), schema.getMutationType()]);
    const body = this.selections(root, 5);
    const declarations = this.declarations.length > 0 ? `(${this.declarations})` : "";
    const fragments = this.fragments.map((fragment) => `fragment ${fragment.name} on ${fragment.on} ${fragment.body}`);
    return [`${root === schema.getQueryType() ? "query" : "mutation"} ${this.name}${declarations} ${body}`, ...fragments].join("\n");
  }
}

/** Lists return one of each type that they can hold. */
function result(type) {
  const named = graphql.getNamedType(type);
  const types = graphql.isAbstractType(named) ? schema.getPossibleTypes(named) : [named];
  const values = types.map((one) => (graphql.isLeafType(one) ? "text" : { __typename: one.name }));
  return graphql.isListType(graphql.getNullableType(type)) ? values : pick(values);
}

for (let printed = 0; printed < Number(process.argv[3]); ) {
  const operations = some(2, (_, index) => new Operation(`Op${index}`));
  const query = operations.map((operation) => operation.text()).join("\n");
  const document = graphql.parse(query);
  if (query.length > 20_000 || graphql.validate(schema, document).length > 0) continue;

  const { name, variables } = pick(operations);
  const operationName = operations.length > 1 || oneIn(2) ? name : null;
  const ran = new Map();
  const fieldResolver = (_, args, __, info) => {
    const call = { type: info.parentType.name, field: info.fieldName, args };
    ran.set(JSON.stringify(call), call);
    return result(info.returnType);
  };
  const { errors } = graphql.executeSync({ schema, document, operationName, variableValues: variables, fieldResolver });
  if (errors) throw errors[0];
  console.log(JSON.stringify({ request: { query, variables, operationName }, ran: [...ran.values()] }));
  printed += 1;
}
