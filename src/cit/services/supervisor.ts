import type { Process } from "./processes.ts";

/** One end of a service's process. */
export interface Death {
  /** In seconds, on a clock of the supervisor's choice. */
  readonly at: number;
  /** `exit code 1` or `signal SIGSEGV`, if the supervisor tells. */
  readonly cause?: string;
}

/** What a supervisor says of one service at one moment. */
export interface ServiceStatus {
  readonly name: string;
  /** Its name in messages, where the supervisor cannot tell it from others. */
  readonly shownAs?: string;
  readonly isUp: boolean;
  /** False once it has done its work or is switched off. */
  readonly isWanted: boolean;
  /** For how long it has been up or down, in seconds. */
  readonly seconds: number;
  /** Whether its process is still the script that starts it, and has not yet become the app. */
  readonly isInScript: boolean;
  readonly deaths: readonly Death[];
  /** Set if the supervisor's own word shows that it has failed. It follows the service's name. */
  readonly failure?: string;
}

/** What is seen in a container at one moment. */
export interface ProcessListing {
  /** In seconds since the app was started. */
  readonly now: number;
  /** Empty if they cannot be listed, or were not needed. */
  readonly processes: readonly Process[];
  /** The fields of each line that starts with this word. */
  rows(kind: string): string[][];
}

/** What a supervisor is doing. */
export type Reading =
  | { readonly state: "unused" | "starting" }
  /** The image has services for it, and it runs none of them. */
  | { readonly state: "not started"; readonly isInstalled: boolean; readonly declared: readonly string[] }
  | { readonly state: "unaskable"; readonly why: string }
  | { readonly state: "running"; readonly services: readonly ServiceStatus[] };

/** Reads one kind of supervisor in one container. It may remember what it has seen. */
export interface Supervisor {
  readonly name: string;
  read(listing: ProcessListing): Reading;
}
