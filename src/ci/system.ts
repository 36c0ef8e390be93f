import type { LogMarkup } from "../core/log.ts";

/** A registry account. */
export interface Login {
  readonly user: string;
  readonly password: string;
}

/** What dbuild needs to know of the CI system that runs it. */
export interface CiSystem {
  readonly name: string;
  /** Whether this process runs under that system. */
  isPresent(): boolean;
  /** Whether the code at hand is proposed and not yet merged. */
  isPullRequest(): boolean;
  /** The commit message, where the system knows it better than git. */
  commitMessage(): string | undefined;
  /** The folder that the system checked the repository out into, and the repository's name. */
  checkout(): { dir?: string; name?: string };
  /** The branch that is being built, which a run for a tag lacks, and the repository's default branch. */
  branches(): { current?: string; main?: string };
  /** The address of this run's page. */
  runUrl(): string | undefined;
  /** Who started the run, as a fallback for GITHUB_ACTOR. */
  actor?(): string | undefined;
  /** The account that the system provides for a registry of its own. */
  loginFor?(host: string): Login | undefined;
  readonly markup?: LogMarkup;
  /** Adds Markdown to the run's summary page. */
  summarise?(markdown: string): void;
}
