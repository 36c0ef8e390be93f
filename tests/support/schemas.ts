import assert from "node:assert/strict";
import Ajv from "ajv";
import { DATA } from "./shell.ts";

const load = (file) => JSON.parse(Deno.readTextFileSync(`${DATA}/schemas/${file}`));

/** Asserts that a document is valid under one of the published schemas, which may refer to others. */
export function assertValid(document, file, ...others) {
  const ajv = new Ajv({ strict: false, validateFormats: false, schemas: others.map(load) });
  assert.ok(ajv.validate(load(file), document), JSON.stringify(ajv.errors, null, 2));
}
