//! Takes typed values out of a body, a message or a field's arguments, as the server will.

use std::collections::{BTreeMap, HashMap};

use super::bindings::Bindings;
use super::global_id::GlobalId;
use crate::check::mapping::Object;
use crate::check::mapping::source::{Source, check_value};
use crate::check::mapping::tree::{self, Step, Value};
use crate::check::request::Request;
use crate::check::vocabulary::{AttributeType, AttributeValue, Field};
use crate::common::refusal::Refusal;
use crate::common::text::look_alike;

/// Each value costs one unit of a [`Reader`]'s budget, and one more for this many bytes of text.
const BYTES_PER_BUDGET_UNIT: usize = 8;

/// Gathers values, and stops a request that makes us look at too many.
pub struct Reader<'a> {
    pub format: Format<'a>,
    pub budget: &'a mut usize,
}

/// How the values arrived.
#[derive(Clone, Copy, Default)]
pub struct Format<'a> {
    /// Whether a `!` in a value may stand for another byte.
    pub is_lossy: bool,
    /// Whether every value is text, as in a form. Otherwise the text `false` is not a boolean.
    pub is_untyped: bool,
    /// Whether the client chooses what is a list, an object or a single value.
    pub is_schemaless: bool,
    /// Whether the server may parse text as JSON, as MCP servers do for models that quote a list.
    pub may_hold_json: bool,
    pub variables: Option<Variables<'a>>,
    /// Set if arguments of the type `ID` hold global ids. It lists those that do not.
    pub plain_ids: Option<&'a [String]>,
    /// Whether global ids are `gid://` URIs.
    pub has_uri_ids: bool,
}

#[derive(Clone, Copy)]
pub struct Variables<'a> {
    /// Each variable that a GraphQL operation declares, with its default.
    pub declared: &'a HashMap<String, Option<Value>>,
    pub supplied: &'a tree::Object,
}

/// A value that is still to be found, with the steps that are left to take.
#[derive(Clone, Copy)]
struct Wanted<'a> {
    position: usize,
    source: &'a Source,
    kind: &'a AttributeType,
    steps: &'a [Step],
}

/// The values that are wanted from one field, and that field's value.
type Group<'a> = (Vec<Wanted<'a>>, Option<&'a Value>);

/// Values that belong together, each with its binding's position. An absent value is left out.
type Row = Vec<(usize, AttributeValue)>;

impl<'a> Reader<'a> {
    /// Every text at the source's path, with repeats. It is empty if an optional one is absent.
    pub fn texts(&mut self, source: &'a Source, root: &'a Value) -> Result<Vec<String>, Refusal> {
        let wanted = Vec::from_iter(Wanted::of(0, source, &AttributeType::String));
        let values = self.read(&wanted, root)?.into_iter().flatten();
        Ok(values.filter_map(|(_, value)| value.into_text()).collect())
    }

    /// What the request asks about: one object, or one for each item of a list. Values from the same
    /// item stay together, and those from different lists are combined in every way.
    pub fn objects(
        &mut self,
        bindings: &'a Bindings,
        root: &'a Value,
        request: &Request,
    ) -> Result<impl Iterator<Item = Result<Object, Refusal>> + use<'a>, Refusal> {
        let (mut wanted, mut outside) = (Vec::new(), Row::new());
        for (position, binding) in bindings.values.iter().enumerate() {
            match Wanted::of(position, &binding.source, &binding.kind) {
                Some(field) => wanted.push(field),
                None => outside.extend(binding.read(request)?.map(|value| (position, value))),
            }
        }
        let mut rows = self.read(&wanted, root)?;
        if let Some(first) = wanted.first().filter(|_| !outside.is_empty()) {
            rows = self.combine(rows, vec![outside], first.source)?;
        } else if wanted.is_empty() {
            rows = vec![outside];
        }
        Ok(rows.into_iter().map(|mut row| {
            bindings.object(|wanted, _| {
                let found = row.iter().position(|(position, _)| *position == wanted);
                Ok(found.map(|found| row.swap_remove(found).1))
            })
        }))
    }

    /// An empty list counts as an absent value: to many applications, no ids means all of them.
    fn read(&mut self, wanted: &[Wanted<'a>], root: &'a Value) -> Result<Vec<Row>, Refusal> {
        let rows = self.rows(wanted, Some(root))?;
        if rows.is_empty() { absent(wanted) } else { Ok(rows) }
    }

    fn rows(
        &mut self,
        wanted: &[Wanted<'a>],
        value: Option<&'a Value>,
    ) -> Result<Vec<Row>, Refusal> {
        let Some(first) = wanted.first() else { return Ok(Vec::new()) };
        self.charge(cost(value), first.source)?;
        let value = match value {
            None | Some(Value::Null) => return absent(wanted),
            Some(value) => value,
        };
        if wanted.iter().any(Wanted::takes_whole_value) && wanted.len() > 1 {
            let (sets, others): (Vec<_>, Vec<_>) =
                wanted.iter().partition(|w| w.takes_whole_value());
            let groups = sets.into_iter().map(|set| vec![set]).chain([others]);
            return self.rows_of_groups(groups.map(|group| (group, Some(value))).collect());
        }
        match value {
            _ if first.takes_whole_value() => {
                Ok(vec![vec![(first.position, self.whole(first, first.kind, value)?)]])
            }
            Value::List(items) => {
                let mut rows = Vec::new();
                for item in items {
                    let item = self.resolve(Some(item), None, first.source)?;
                    let found = self.rows(wanted, item)?;
                    rows.extend(if found.is_empty() { absent(wanted)? } else { found });
                }
                Ok(rows)
            }
            Value::Object(fields) => {
                let groups = self.by_field(wanted, fields)?;
                self.rows_of_groups(groups)
            }
            _ => {
                let convert = |w: &Wanted| Ok((w.position, self.convert(w, w.kind, value)?));
                Ok(vec![wanted.iter().map(convert).collect::<Result<_, Refusal>>()?])
            }
        }
    }

    /// Groups the wanted values by the field that they are in.
    fn by_field(
        &self,
        wanted: &[Wanted<'a>],
        fields: &'a tree::Object,
    ) -> Result<Vec<Group<'a>>, Refusal> {
        let mut groups = indexmap::IndexMap::<&str, Group>::new();
        for one in wanted {
            let (Step { name, default, is_list }, steps) =
                one.steps.split_first().ok_or_else(|| one.wrong_type())?;
            if !groups.contains_key(name.as_str())
                && fields.keys().any(|other| other != name && look_alike(other, name))
            {
                return Err(one.source.refuse("has a look-alike"));
            }
            let value = self.resolve(fields.get(name), default.as_ref(), one.source)?;
            if self.format.is_schemaless {
                check_shape(one, fields, (name, *is_list), value)
                    .map_err(|why| one.source.refuse(why))?;
            }
            groups.entry(name).or_insert((Vec::new(), value)).0.push(Wanted { steps, ..*one });
        }
        Ok(groups.into_values().collect())
    }

    fn rows_of_groups(&mut self, mut groups: Vec<Group<'a>>) -> Result<Vec<Row>, Refusal> {
        groups.retain(|(wanted, _)| !wanted.is_empty());
        if let [(wanted, value)] = groups.as_slice() {
            return self.rows(wanted, *value);
        }
        let mut combined = vec![Row::new()];
        for (wanted, value) in groups {
            // An empty list must not hide the values beside it.
            let rows = self.rows(&wanted, value)?;
            let rows = if rows.is_empty() { absent(&wanted)? } else { rows };
            if let Some(first) = wanted.first() {
                combined = self.combine(combined, rows, first.source)?;
            }
        }
        Ok(combined)
    }

    fn combine(
        &mut self,
        left: Vec<Row>,
        right: Vec<Row>,
        source: &Source,
    ) -> Result<Vec<Row>, Refusal> {
        let weight = |rows: &[Row]| {
            let values = rows.iter().flatten().map(|(_, value)| value.weight());
            rows.len() + values.sum::<usize>() / BYTES_PER_BUDGET_UNIT
        };
        // Each row's first copy has been paid for.
        let copies = |of: &[Row], other: &[Row]| weight(of).saturating_mul(other.len() - 1);
        self.charge(copies(&left, &right).saturating_add(copies(&right, &left)), source)?;
        Ok(left.iter().flat_map(|a| right.iter().map(|b| [&a[..], b].concat())).collect())
    }

    /// Reads a set or a record with all that is in it.
    fn whole(
        &mut self,
        wanted: &Wanted<'a>,
        kind: &AttributeType,
        value: &'a Value,
    ) -> Result<AttributeValue, Refusal> {
        match (kind, value) {
            (AttributeType::Set(element), _) => {
                let items = if let Value::List(items) = value {
                    items
                } else {
                    std::slice::from_ref(value)
                };
                let mut members = Vec::new();
                for item in items {
                    let item = self.resolve(Some(item), None, wanted.source)?;
                    self.charge(cost(item), wanted.source)?;
                    members.push(self.whole(wanted, element, item.unwrap_or(&Value::Null))?);
                }
                Ok(AttributeValue::Set(members))
            }
            (AttributeType::Record(fields), Value::Object(members)) => {
                self.record(wanted, fields, members)
            }
            _ => self.convert(wanted, kind, value),
        }
    }

    /// Members that the record does not declare are left out, like the rest of a body.
    fn record(
        &mut self,
        wanted: &Wanted<'a>,
        fields: &BTreeMap<String, Field>,
        members: &'a tree::Object,
    ) -> Result<AttributeValue, Refusal> {
        let mut record = BTreeMap::new();
        for (name, Field { kind, is_required }) in fields {
            let is_alike = |key: &String| look_alike(key, name) || spells_a_part(key, name);
            if members.keys().any(|key| !fields.contains_key(key) && is_alike(key)) {
                return Err(wanted.source.refuse(&format!("has a look-alike of `{name}`")));
            }
            match members.get(name) {
                None | Some(Value::Null) if *is_required => {
                    return Err(wanted.source.refuse(&format!("has no `{name}`")));
                }
                None | Some(Value::Null) => {}
                // A handler could take the text for a list of its characters, or split it.
                Some(value)
                    if matches!(kind, AttributeType::Set(_))
                        && !matches!(value, Value::List(_)) =>
                {
                    return Err(wanted.source.refuse(&format!("has no list as `{name}`")));
                }
                Some(value) => {
                    self.charge(cost(Some(value)), wanted.source)?;
                    record.insert(name.clone(), self.whole(wanted, kind, value)?);
                }
            }
        }
        Ok(AttributeValue::Record(record))
    }

    fn convert(
        &self,
        wanted: &Wanted,
        kind: &AttributeType,
        value: &Value,
    ) -> Result<AttributeValue, Refusal> {
        let converted = match (value, kind) {
            (Value::Unclear(why), _) => return Err(wanted.source.refuse(why)),
            _ if !wanted.steps.is_empty() => {
                return Err(wanted.source.refuse("is not in an object"));
            }
            (Value::Bool(flag), AttributeType::Bool) => Some(AttributeValue::Bool(*flag)),
            (_, AttributeType::Bool) if !self.format.is_untyped => None,
            (Value::Text(text), _) if self.format.is_lossy && text.contains('!') => {
                return Err(wanted.source.refuse("may be garbled; set `pack_as_bytes` in Envoy"));
            }
            (Value::Text(text), _) if self.format.may_hold_json && is_json_in_text(text) => {
                return Err(wanted.source.refuse("is JSON in a string, which some servers unpack"));
            }
            (Value::Text(text), _) => {
                check_value(&wanted.source.written, Some(text), false)?;
                kind.read_text(self.global_id(wanted.source, text)?.as_deref().unwrap_or(text))
            }
            (Value::Integer(number), _) => kind.read_text(&number.to_string()),
            (Value::Float(number), _) => kind.read_float(*number),
            _ => None,
        };
        converted.ok_or_else(|| wanted.wrong_type())
    }

    /// The object's own id, if the source holds a global one. Many servers also take a bare number.
    fn global_id(&self, source: &Source, text: &str) -> Result<Option<String>, Refusal> {
        let is_global = self.format.plain_ids.is_some_and(|plain| !plain.contains(&source.written))
            && source
                .field()
                .is_some_and(|field| matches!(&*field.declared_type, "ID" | "GlobalID"))
            && !text.bytes().all(|byte| byte.is_ascii_digit());
        let parse = || {
            GlobalId::parse(text, self.format.has_uri_ids)
                .ok_or_else(|| source.refuse("is not a global id"))
        };
        Ok(is_global.then(parse).transpose()?.map(|global| global.id))
    }

    /// Replaces a variable with its value, and an absent value with its default.
    fn resolve(
        &self,
        value: Option<&'a Value>,
        default: Option<&'a Value>,
        source: &Source,
    ) -> Result<Option<&'a Value>, Refusal> {
        let (Some(Value::Variable(name)), Some(variables)) = (value, self.format.variables) else {
            return or_default(value, default, source);
        };
        let undeclared = || source.refuse("uses a variable that is not declared");
        let variable_default = variables.declared.get(name).ok_or_else(undeclared)?;
        let variable = or_default(variables.supplied.get(name), variable_default.as_ref(), source)?;
        or_default(variable, default, source)
    }

    fn charge(&mut self, cost: usize, source: &Source) -> Result<(), Refusal> {
        let left = self.budget.checked_sub(cost);
        *self.budget = left.ok_or_else(|| source.refuse("has too many values"))?;
        Ok(())
    }
}

impl<'a> Wanted<'a> {
    /// None if the source is not a field.
    fn of(position: usize, source: &'a Source, kind: &'a AttributeType) -> Option<Self> {
        Some(Self { position, source, kind, steps: &source.field()?.steps })
    }

    fn takes_whole_value(&self) -> bool {
        self.steps.is_empty()
            && matches!(self.kind, AttributeType::Set(_) | AttributeType::Record(_))
    }

    fn wrong_type(&self) -> Refusal {
        match self.kind {
            AttributeType::String | AttributeType::Entity(_) => {
                self.source.refuse("is not a plain string or whole number")
            }
            kind => self.source.refuse(&format!("is not a {kind}")),
        }
    }
}

/// Refuses a shape from which a handler that checks no types would take other values.
fn check_shape(
    wanted: &Wanted,
    parent: &tree::Object,
    (name, must_be_list): (&str, Option<bool>),
    value: Option<&Value>,
) -> Result<(), &'static str> {
    let is_last = wanted.steps.len() == 1;
    let has_parts = !is_last || wanted.kind.has_record();
    let is_index = |key: &String| !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_digit());
    let has_comma = |item: &Value| matches!(item, Value::Text(text) if text.contains(','));
    match value {
        _ if has_parts && parent.keys().any(|key| spells_a_part(key, name)) => {
            Err("has a look-alike")
        }
        None | Some(Value::Null | Value::Unclear(_)) => Ok(()),
        // `[false]` is true in most languages.
        Some(Value::List(_))
            if is_last && *wanted.kind == AttributeType::Bool && must_be_list.is_none() =>
        {
            Err("is a list")
        }
        Some(Value::List(_)) if must_be_list == Some(false) => {
            Err("has a list where none is declared")
        }
        Some(Value::List(items)) if must_be_list == Some(true) && items.iter().any(has_comma) => {
            Err("has a comma, at which some servers would split it")
        }
        Some(Value::List(items))
            if must_be_list.is_some() && items.iter().any(|i| matches!(i, Value::List(_))) =>
        {
            Err("has a list where none is declared")
        }
        Some(Value::List(_)) => Ok(()),
        _ if must_be_list == Some(true) => Err("has no list where one is declared"),
        Some(Value::Object(members)) if members.keys().any(is_index) => {
            Err("is in an object that could pass for a list")
        }
        _ => Ok(()),
    }
}

/// Whether the key is such as `order.id` or `order[id]`, for the name `order`.
fn spells_a_part(key: &str, name: &str) -> bool {
    key.strip_prefix(name).is_some_and(|rest| rest.starts_with(['.', '[']))
}

/// Python also reads `[NaN]`, so text that only starts and ends like a list or an object counts.
fn is_json_in_text(text: &str) -> bool {
    match text.trim().as_bytes() {
        b"null" | [b'[', .., b']'] => true,
        [b'{', inside @ .., b'}'] => inside.contains(&b'"') || inside.trim_ascii().is_empty(),
        _ => false,
    }
}

/// One row without these values, if all of them are optional.
fn absent(wanted: &[Wanted]) -> Result<Vec<Row>, Refusal> {
    for Wanted { source, .. } in wanted {
        check_value(&source.written, None, source.optional)?;
    }
    Ok(vec![Row::new()])
}

fn cost(value: Option<&Value>) -> usize {
    1 + match value {
        Some(Value::Object(fields)) => {
            fields.keys().map(|key| 1 + key.len() / BYTES_PER_BUDGET_UNIT).sum()
        }
        Some(Value::Text(text)) => text.len() / BYTES_PER_BUDGET_UNIT,
        _ => 0,
    }
}

fn or_default<'v>(
    value: Option<&'v Value>,
    default: Option<&'v Value>,
    source: &Source,
) -> Result<Option<&'v Value>, Refusal> {
    match (value, default) {
        (Some(Value::Null), Some(default)) if *default != Value::Null => {
            Err(source.refuse("is null, which only some servers replace with its default"))
        }
        _ => Ok(value.or(default)),
    }
}
