import { listing, oneLine } from "../quoting.ts";
import type { ChoiceVariables, Combination } from "./combinations.ts";

function section({ label, default: isDefault, doc }: Combination, files: Readonly<Record<string, string>>): string[] {
  const shown = Object.fromEntries(Object.entries(files).filter(([, text]) => text));
  return [`#### ${oneLine(label)}${isDefault ? " (default)" : ""}`, doc, listing(shown)];
}

/** The README's Markdown for the choices. It is empty for a project without any. */
export function choiceBlocks({ choices, combos, choices_capped }: ChoiceVariables): Record<string, string> {
  const joined = (parts: readonly string[]): string => parts.filter(Boolean).join("\n\n");
  const questions = choices.map(({ label, doc, options }) =>
    oneLine(`- **${label}** (${options.map((option) => option.label).join(", ")})${doc && `: ${doc}`}`)
  );
  const note = choices_capped
    ? "There are too many combinations to list. These files have the default of each choice."
    : "";
  const forCompose = combos.filter(({ runtimes }) => runtimes.includes("podman"));
  // The default is the bundle itself, which the README already shows.
  const forJails = combos.filter((combo) => combo.appjail && !combo.default);
  return {
    choices: joined([
      questions.join("\n"),
      note,
      ...forCompose.flatMap((combo) =>
        section(combo, { ".env": combo.example_env, "compose.yaml": combo.compose_text })
      ),
    ]),
    appjail_default: combos[0] && forJails.length > 0 ? joined(section(combos[0], {})) : "",
    appjail_choices: joined(
      forJails.flatMap((combo) =>
        section(combo, { ".env": combo.appjail_env, "appjail-director.yml": combo.director_text })
      ),
    ),
  };
}
