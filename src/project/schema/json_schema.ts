import * as z from "zod/mini";
import { configSchema } from "./config.ts";
import { fieldNotes } from "./fields.ts";

/** A JSON Schema, or a part of one. */
export type JsonSchema = z.core.JSONSchema.JSONSchema;

/** What editors need to know beyond the types: a section may be empty, and a misspelt key in it deserves a mark. */
function finish(schema: JsonSchema, isTop: boolean): JsonSchema {
  const { properties, items, opaque, description } = schema;
  if (opaque) return { type: "object", description };
  if (typeof items === "object" && !Array.isArray(items)) return { ...schema, items: finish(items, false) };
  if (!properties) return schema;
  const finished = Object.entries(properties).map(([name, property]) => [name, finish(property as JsonSchema, false)]);
  return {
    ...schema,
    type: ["object", "null"],
    properties: Object.fromEntries(finished),
    ...(!isTop && { additionalProperties: false, patternProperties: { "^x-": {} } }),
  } as JsonSchema;
}

/** The JSON Schema of the config file, from the definition that dbuild itself validates with. */
export function configJsonSchema(): JsonSchema {
  const schema = z.toJSONSchema(configSchema, { io: "input", target: "draft-7", metadata: fieldNotes });
  return { ...finish(schema, true), title: "dbuild project configuration" };
}
