import * as z from "zod/mini";
import { choice, lenient, list, map, pairs, section, text } from "./fields.ts";

const optionalText = z.optional(text);

/** The engines that a choice of the kind `database` may offer. */
export const ENGINES = ["sqlite", "postgres", "mariadb", "external"] as const;

/** What an app must be told about its database. */
export const DATABASE_SETTINGS = ["type", "host", "port", "user", "password", "name"] as const;

const question = section(() => ({
  name: text,
  label: optionalText,
  default: optionalText,
  type: z.optional(choice(["string", "secret"])),
  values: z.optional(
    lenient(map(text), (value) => Array.isArray(value) ? Object.fromEntries(value.map((item) => [item, item])) : value),
  ),
}));

const option = section(() => ({
  label: optionalText,
  doc: optionalText,
  profile: optionalText,
  env: z.optional(pairs),
  drop: z.optional(list(text)),
  ask: z.optional(list(question)),
}));

const declared = section(() => ({
  kind: z.optional(choice(["part", "database"])),
  label: optionalText,
  doc: optionalText,
  default: optionalText,
  runtimes: z.optional(list(choice(["podman", "appjail"]))),
  options: z.optional(map(option)),
  offers: z.optional(list(choice(ENGINES))),
  env: z.optional(pairs),
  types: z.optional(pairs),
  service: optionalText,
}));

/** A file with `x-daemonless.choices`. Only the commands that show them read them, so a mistake stops no build. */
export const choicesSchema = section(() => ({
  "x-daemonless": z.optional(section(() => ({ choices: z.optional(map(declared)) }))),
}));

/** One entry of `x-daemonless.choices`, as it is written. */
export type DeclaredChoice = z.output<typeof declared>;
