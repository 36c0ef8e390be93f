// The entries of `audit.ignore` and `cit.ignore`.

import * as z from "zod/mini";
import { type Field, key, note, section, text, textWhere } from "./fields.ts";

const day = textWhere(
  "use a date such as 2027-03-01",
  (typed) => /^\d{4}-\d\d-\d\d$/.test(typed) && new Date(typed).toJSON()?.startsWith(typed),
);

/** A validated entry. One that `isVoid` has an unknown key, and does not count. */
export interface Ignore {
  readonly id: string;
  readonly reason?: string;
  readonly until?: string;
  readonly isVoid?: boolean;
}

/** The schema of an entry, with this kind of id. */
export function ignoreOf(id: Field<string>, description: string): Field<Ignore> {
  return section(() => ({
    id: note(z.pipe(z.unknown(), id), { type: "string", description }),
    reason: key(text, "Why it does not matter for this image."),
    until: key(day, "The last day on which it is ignored."),
  }));
}

/** Whether an entry's last day is over, by UTC. */
export function hasExpired({ until }: Ignore): boolean {
  return until !== undefined && until < new Date().toISOString().slice(0, 10);
}

/** The entries that count today. */
export function inForce(ignores: readonly Ignore[] = []): Ignore[] {
  return ignores.filter((ignore) => !ignore.isVoid && !hasExpired(ignore));
}
