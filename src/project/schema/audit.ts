import * as z from "zod/mini";
import { choice, key, list, note, scalar, section, text } from "./fields.ts";

const id = scalar("use a CVE such as CVE-2025-15467, or the id of a VuXML entry", {
  parse: (typed) => /^[\w.-]+$/.test(typed.trim()) ? typed.trim() : undefined,
  json: { type: "string" },
});

const day = scalar("use a date such as 2027-03-01", {
  parse: (typed) => /^\d{4}-\d\d-\d\d$/.test(typed) && new Date(typed).toJSON()?.startsWith(typed) ? typed : undefined,
  json: { type: "string" },
});

/** One entry of `audit.ignore`. */
export const ignoreSchema = section(() => ({
  id: note(z.pipe(z.unknown(), id), { type: "string", description: "A CVE, or the id of a VuXML entry. Required." }),
  reason: key(text, "Why it does not matter for this image."),
  until: key(day, "The last day on which it is ignored."),
}));

/** The `audit` section. */
export const auditSchema = section(() => ({
  fail: key(
    choice(["never", "new", "any"]),
    "Which findings stop a push: `never`, those that are `new` since the published image, or `any`. Default `never`.",
  ),
  ignore: key(list(ignoreSchema), "Advisories that do not count."),
}));

/** A validated `audit` section. */
export type AuditSettings = z.output<typeof auditSchema>;

/** A validated ignore. One that `isVoid` has an unknown key, and does not count. */
export type Ignore = z.output<typeof ignoreSchema> & { readonly isVoid?: boolean };

/** Whether an ignore's last day is over, by UTC. */
export function hasExpired({ until }: Ignore): boolean {
  return until !== undefined && until < new Date().toISOString().slice(0, 10);
}
