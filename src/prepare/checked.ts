/** The outcome of one check. Only `fail` makes the host unfit. */
export interface Checked {
  readonly name: string;
  readonly status: "ok" | "warn" | "fail" | "skip";
  readonly detail: string;
  readonly remedy?: string;
}

/** A check that passed, or one with its remedy. */
export function verdict(
  name: string,
  found: { ok: boolean; otherwise: "warn" | "fail"; detail: string; remedy: string },
): Checked {
  const { ok, otherwise, detail, remedy } = found;
  return ok ? { name, status: "ok", detail } : { name, status: otherwise, detail, remedy };
}
