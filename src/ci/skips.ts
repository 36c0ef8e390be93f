import { Memo } from "../core/cache.ts";
import { log } from "../core/log.ts";
import { env } from "../core/system.ts";
import { headMessage } from "../tools/git.ts";
import { currentCi, isPullRequest } from "./detect.ts";

const STEPS = ["test", "push", "push:dockerhub", "sbom", "upgrade"] as const;

/** A step that a commit message can skip. */
export type Skippable = typeof STEPS[number];

/** For each step that must not run, the reason. */
export type Skips = Readonly<Partial<Record<Skippable, string>>>;

/** These switch a gate off, so they count only where they are plainly meant for this commit. */
const GATES: readonly Skippable[] = ["test", "upgrade"];
const DIRECTIVE = /\[\s*skip\s+([a-z:]+)\s*\]/gi;
// A revert of a revert nests its quotes.
const QUOTED = /^(Revert|Reapply) ".*"|"[^"]*"|`[^`]*`|“[^”]*”|‘[^’]*’|(?<!\w)'.*?'(?!\w)/g;

function stepsIn(text: string): Skippable[] {
  const named = [...text.matchAll(DIRECTIVE)].map((match) => match[1]?.toLowerCase());
  return STEPS.filter((step) => named.includes(step));
}

/** The steps that a commit message asks to skip. */
export function parseDirectives(message: string): Skippable[] {
  const [subject = "", ...body] = message.trim().split(/\r?\n/);
  const ownLines = body.filter((line) => !line.replace(DIRECTIVE, "").trim());
  const meant = stepsIn([subject.replace(QUOTED, ""), ...ownLines].join("\n"));
  return stepsIn(message).filter((step) => meant.includes(step) || !GATES.includes(step));
}

const warnings = new Memo<void>();

/** What this run must leave out, because of its commit message or because it is a pull request. */
export async function findSkips(dir: string): Promise<Skips> {
  const message = env("DBUILD_COMMIT_MESSAGE") ?? currentCi()?.commitMessage() ?? await headMessage(dir) ?? "";
  const steps = parseDirectives(message);
  for (const step of stepsIn(message).filter((step) => !steps.includes(step))) {
    const why = "it counts only unquoted in the commit's subject, or on a line of its own";
    warnings.get(`${dir} ${step}`, () => log.warn(`ignoring [skip ${step}]: ${why}`));
  }
  const asked = steps.map((step) => [step, `the commit message says [skip ${step}]`]);
  return { ...Object.fromEntries(asked), ...(isPullRequest() && { push: "this is a pull request" }) };
}
