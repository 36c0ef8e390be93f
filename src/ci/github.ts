import { Failure, messageOf, type Problem } from "../core/errors.ts";
import { readText } from "../core/files.ts";
import { log } from "../core/log.ts";
import { maskSecrets } from "../core/secrets.ts";
import { env } from "../core/system.ts";
import type { CiSystem } from "./system.ts";

function escapeData(text: string): string {
  return text.replaceAll("%", "%25").replaceAll("\r", "%0D").replaceAll("\n", "%0A");
}

/** The workflow command that shows a problem at its file and line. */
export function annotation(level: "error" | "warning", { message, location }: Problem): string {
  const properties = Object.entries({ file: location?.file, line: location?.line, col: location?.column })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name}=${escapeData(String(value)).replaceAll(":", "%3A").replaceAll(",", "%2C")}`);
  return `::${level}${properties.length > 0 ? " " : ""}${properties.join(",")}::${escapeData(message)}`;
}

/** Appends single-line step outputs to $GITHUB_OUTPUT, and tells whether there is such a file. */
export function writeOutputs(outputs: Readonly<Record<string, unknown>>): boolean {
  const file = env("GITHUB_OUTPUT");
  if (!file) return false;
  const lines = Object.entries(outputs)
    .map(([name, value]) => `${name}=${typeof value === "string" ? value : JSON.stringify(value)}\n`);
  try {
    Deno.writeTextFileSync(file, lines.join(""), { append: true });
  } catch (error) {
    throw new Failure(`cannot write the step outputs to ${file}: ${messageOf(error)}`);
  }
  return true;
}

function event(): { head_commit?: { message?: string }; repository?: { default_branch?: string } } {
  try {
    return JSON.parse(readText(env("GITHUB_EVENT_PATH") ?? "") ?? "{}") ?? {};
  } catch {
    return {};
  }
}

/** GitHub Actions. */
export const github: CiSystem = {
  name: "GitHub Actions",
  isPresent: () => env("GITHUB_ACTIONS") !== undefined,
  isPullRequest: () => /^(pull_request|merge_group$)/.test(env("GITHUB_EVENT_NAME") ?? ""),
  commitMessage: () => event().head_commit?.message,
  checkout: () => ({ dir: env("GITHUB_WORKSPACE"), name: env("GITHUB_REPOSITORY")?.split("/")[1] }),
  branches: () => ({
    current: /^refs\/heads\/(.+)/.exec(env("GITHUB_REF") ?? "")?.[1],
    main: event().repository?.default_branch,
  }),
  runUrl() {
    const server = env("GITHUB_SERVER_URL") ?? "https://github.com";
    const id = env("GITHUB_RUN_ID");
    return id && `${server}/${env("GITHUB_REPOSITORY")}/actions/runs/${id}`;
  },
  markup: {
    // The runner obeys "::" after any leading white space, and its older "##[" form anywhere in a line.
    defuse: (text) => text.replace(/^([^\S\r\n]|\x85)*:(?=:)/gm, "$& ").replaceAll("##[", "## ["),
    group: (title) => ({ open: `::group::${escapeData(title)}`, close: "::endgroup::" }),
    annotate: annotation,
  },
  summarise(markdown): void {
    const file = env("GITHUB_STEP_SUMMARY");
    try {
      if (file) Deno.writeTextFileSync(file, `${maskSecrets(markdown)}\n\n`, { append: true });
    } catch (error) {
      log.warn(`cannot write the step summary: ${messageOf(error)}`);
    }
  },
};
