import manifest from "../../../deno.json" with { type: "json" };
import { VERSION } from "../../core/version.ts";
import { COMMANDS } from "../commands.ts";
import { commandUsage, flagHelp, flagUsage } from "../definition.ts";
import { GLOBAL_FLAGS } from "../flags.ts";
import { TAGLINE } from "../help.ts";
import { commandFlags, configKeys, EXIT_CODES, VARIABLES } from "./material.ts";

function roff(text: string): string {
  return text.replaceAll("\\", "\\e").replaceAll("-", "\\-").replaceAll("`", "");
}

/** One sentence a line, wrapped; a line that starts with a dot would be a request. */
function prose(text: string): string[] {
  const lines = roff(text).split(/(?<=\.) (?=[A-Z])/).flatMap((sentence) => sentence.match(/\S.{0,72}(?= |$)/g) ?? []);
  return lines.map((line) => line.replace(/^[.']/, "\\&$&"));
}

function section(title: string, entries: readonly (readonly [string, string])[]): string[] {
  return [`.SH ${title}`, ...entries.flatMap(([term, text]) => [".TP", `.B "${roff(term)}"`, ...prose(text)])];
}

/** The manual page, in man(7). */
export function manPage(): string {
  return [
    `.TH DBUILD 1 "${manifest.released}" "dbuild ${VERSION}"`,
    ".SH NAME",
    `dbuild \\- ${TAGLINE}`,
    ".SH SYNOPSIS",
    ".B dbuild",
    ".I command",
    ".RI [ options ]",
    ".SH DESCRIPTION",
    ...prose(
      "dbuild builds the variants of the image project in the current folder, takes each through its quality gates, " +
        "and publishes them only if all pass. Results go to stdout, and progress to stderr.",
    ),
    ...section(
      "COMMANDS",
      COMMANDS.map((command) => [[commandUsage(command), ...command.aliases ?? []].join(", "), command.summary]),
    ),
    ...section("GLOBAL OPTIONS", GLOBAL_FLAGS.map((flag) => [flagUsage(flag), flagHelp(flag)])),
    ...section(
      "OTHER OPTIONS",
      commandFlags().map(([flag, users]) => [flagUsage(flag), `${flagHelp(flag)} For ${users.join(", ")}.`]),
    ),
    ...section("CONFIGURATION", configKeys().map(({ path, type, help }) => [path, `${help} Type: ${type}.`])),
    ...section("ENVIRONMENT", Object.entries(VARIABLES)),
    ...section("FILES", [
      [".dbuild.yaml, .daemonless/config.yaml", "The project's config; the first that exists."],
      ["compose.yaml", "The project's metadata, under x-daemonless, and how it is deployed."],
      ["/usr/local/etc/daemonless.yaml", "The global config."],
    ]),
    ...section("EXIT STATUS", Object.entries(EXIT_CODES)),
    "",
  ].join("\n");
}
