import { env } from "../core/system.ts";
import { headMessage } from "../tools/git.ts";
import { currentCi, isPullRequest } from "./detect.ts";

const STEPS = ["test", "push", "push:dockerhub", "sbom", "upgrade"] as const;

/** A step that a commit message can skip. */
export type Skippable = typeof STEPS[number];

/** For each step that must not run, the reason. */
export type Skips = Readonly<Partial<Record<Skippable, string>>>;

/** The steps that a commit message asks to skip. */
export function parseDirectives(message: string): Skippable[] {
  const named = [...message.matchAll(/\[\s*skip\s+([a-z:]+)\s*\]/gi)].map((match) => match[1]?.toLowerCase());
  return STEPS.filter((step) => named.includes(step));
}

/** What this run must leave out, because of its commit message or because it is a pull request. */
export async function findSkips(dir: string): Promise<Skips> {
  const message = env("DBUILD_COMMIT_MESSAGE") ?? currentCi()?.commitMessage() ?? await headMessage(dir) ?? "";
  const asked = parseDirectives(message).map((step) => [step, `the commit message says [skip ${step}]`]);
  return { ...Object.fromEntries(asked), ...(isPullRequest() && { push: "this is a pull request" }) };
}
