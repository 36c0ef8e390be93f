// What the rules work on. All of it is plain data, and what was not read is unset.

import type { FileFacts } from "../../inventory/file_facts.ts";
import type { PageTroubles } from "../../project/schema/page_record.ts";
import type { Stopped } from "../../runtime/backend.ts";
import type { Listener } from "../../runtime/probes/sockets.ts";
import type { Spec, Subject } from "../../runtime/spec.ts";
import type { GateResult } from "../result.ts";
import type { Activity } from "../services/processes.ts";
import type { ServiceReport } from "../services/supervision.ts";
import type { Site } from "../site/crawl.ts";
import type { DataFiles } from "./data.ts";

/** A health check that does not pass. */
export interface FailedHealthcheck {
  readonly source: "compose" | "image";
  readonly trouble: string;
  /** Whether its program is missing, or cannot be run. */
  readonly cannotRun: boolean;
}

/** What was seen in one round. The gates note what they come across, and `readers.ts` reads the rest. */
export interface Observation {
  /** When the round began, in milliseconds since 1970. */
  readonly startedAt: number;
  /** The first gate that has failed. */
  failure?: GateResult;
  /** Set if that failure says nothing of the image, as with a full disk. */
  isHostFault?: boolean;
  /** How the app has ended by itself: `exited with code 3`. */
  end?: string;
  /** Whether the image has the user that `PUID` is about. */
  hasUser?: boolean;
  /** Set if it has only inherited `PUID`, as from base-core, and nothing in its start reads that. */
  ignoresPuid?: boolean;
  missedReady?: string;
  /** The last answer of the health path. */
  health?: { readonly status: number; readonly detail: string };
  wrongOwner?: string;
  /** Why the published image could not take the seed. */
  seedFailure?: string;
  /** What the published image was forgiven, and a new one would fail for. */
  forgiven?: readonly string[];
  pageChanges?: readonly string[];
  /** How the page fails to match its baseline. */
  wrongPage?: { readonly message: string; readonly details: readonly string[] };
  /** What went wrong in the browser, if the page has no record. */
  pageTroubles?: PageTroubles;
  stackTrace?: string;
  /** What the page lacks, seen without a browser. */
  emptyPage?: string;
  site?: Site;
  services?: Pick<ServiceReport, "names" | "unsteady" | "unchecked">;
  /** A probe that failed once the app had settled, and then passed again. */
  lapse?: string;

  listeners?: readonly Listener[];
  /** Each exposed port, with the reason why it cannot be reached, if there is one. */
  exposed?: ReadonlyMap<string, string | undefined>;
  /** What the container is doing, and its latest command. */
  activity?: { readonly kind: Activity; readonly command?: string };
  healthchecks?: readonly FailedHealthcheck[];
  /** What the app's user cannot read. */
  unreadable?: readonly string[];
  /** The folders that have the id which `bsd` has in the image, and in which the app's user cannot write. */
  firstOwnersFolders?: readonly string[];
  /** Why those two could not be read. */
  uncheckedAccess?: string;
  log?: readonly string[];
  /** In a stack, the services that run the image under test. Each line of the log starts with `NAME | `. */
  ownServices?: readonly string[];

  /** Set once it has been stopped. `trouble` follows its name. */
  stop?: Pick<Stopped, "trouble" | "failedJobs">;
  /** The paths that it has added outside its volumes. */
  addedPaths?: readonly string[];
  data?: DataFiles;
}

/** What an image shows without being started. */
export interface ImageFacts extends Pick<Subject, "project" | "image" | "variant"> {
  readonly files?: FileFacts;
}

/** All that a test has seen of one image, by round. */
export interface Observations extends ImageFacts {
  readonly spec: Spec;
  readonly first: Observation;
  /** The published image's first round once more, for as long as the new one's. */
  readonly settled?: Observation;
  readonly restart?: Observation;
  /** On the data of the published image that it is compared with. */
  readonly upgrade?: Observation;
  readonly secondOwner?: Observation;
  readonly limits?: Observation;
  /** Why its files, or those of the published image, could not be read. */
  readonly unreadImage?: string;
}

/** The rounds in which an app ran as its users start it. */
export function roundsOf({ first, restart, upgrade, secondOwner }: Observations): Observation[] {
  return [first, restart, upgrade, secondOwner].filter((round) => round !== undefined);
}
