// Validates a JSON document as an editor would. Arguments: SCHEMA_FILE DOCUMENT.
import { readFileSync } from "node:fs";
import Ajv from "ajv";

const validate = new Ajv({ strict: false, logger: false }).compile(JSON.parse(readFileSync(process.argv[2], "utf8")));
if (!validate(JSON.parse(process.argv[3]))) {
  console.error(validate.errors);
  process.exit(1);
}
