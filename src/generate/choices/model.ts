// The questions that a user answers at install time, in the form that the catalogue reads.

/** A value that the user must give. */
export interface Question {
  readonly name: string;
  readonly label: string;
  readonly default: string;
  readonly type: "string" | "secret";
  /** The allowed values, each with its label. */
  readonly values?: Readonly<Record<string, string>>;
}

/** One answer, and what picking it changes. */
export interface Option {
  readonly id: string;
  readonly label: string;
  readonly doc: string;
  /** The compose profile that it turns on. */
  readonly profile?: string;
  readonly env: Readonly<Record<string, string>>;
  /** The variables of the services that it adds, which the user may change. */
  readonly defaults: Readonly<Record<string, string>>;
  readonly secrets: readonly string[];
  /** The services that it adds, as YAML that stands under `services:`. */
  readonly services: string;
  /** For each existing service, the added ones that it waits for. */
  readonly depends_on: Readonly<Record<string, readonly string[]>>;
  readonly drop: readonly string[];
  /** For each added service, the variable that holds its address. */
  readonly hostnames: Readonly<Record<string, string>>;
  readonly ask: readonly Question[];
  /** The same added services for AppJail Director. */
  readonly appjail?: { readonly director: string; readonly files: Option["env"]; readonly hostnames: Option["env"] };
}

/** One question. */
export interface Choice {
  readonly id: string;
  readonly kind: "part" | "database";
  readonly label: string;
  readonly doc: string;
  readonly default: string;
  readonly runtimes?: readonly string[];
  readonly options: readonly Option[];
}

/** The fields of an option that changes nothing. */
export const NO_CHANGE = {
  doc: "",
  env: {},
  defaults: {},
  secrets: [],
  services: "",
  depends_on: {},
  drop: [],
  hostnames: {},
  ask: [],
} as const;
