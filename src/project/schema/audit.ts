import type * as z from "zod/mini";
import { choice, key, list, scalar, section } from "./fields.ts";
import { ignoreOf } from "./ignore.ts";

const id = scalar(
  "use a CVE such as CVE-2025-15467, or the id of a VuXML entry",
  (typed) => /^[\w.-]+$/.test(typed.trim()) ? typed.trim() : undefined,
);

const ignoreSchema = ignoreOf(id, "A CVE, or the id of a VuXML entry. Required.");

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
