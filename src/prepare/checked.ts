/** The outcome of one check. Only `fail` makes the host unfit. */
export interface Checked {
  readonly name: string;
  readonly status: "ok" | "warn" | "fail" | "skip";
  readonly detail: string;
  readonly remedy?: string;
}

/** A check that could not be made. */
export function skipped(name: string, detail: string): Checked {
  return { name, status: "skip", detail };
}
