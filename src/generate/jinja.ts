import { Failure, messageOf } from "../core/errors.ts";
import { withinTime } from "../core/time_limit.ts";
import { type JinjaEnvironment, TEMPLATE_MEMORY, withEnvironment } from "./jinja_engine.ts";

// Far more instructions than any real template takes, and few enough to end a runaway loop in a second or two.
const FUEL = 20_000_000;
const LONGEST_RUN_S = 10;
const LARGEST_OUTPUT = 4 * 2 ** 20;
const TOO_LARGE = `needs more memory than the limit of ${TEMPLATE_MEMORY} MiB`;
/** What the engine says at a limit, and what that means. */
const LIMITS = [
  ["string is too large", TOO_LARGE],
  ["out of fuel", `takes more than the limit of ${FUEL / 1e6} million steps`],
  ["execution timed out", `takes longer than the limit of ${LONGEST_RUN_S} s`],
] as const;
const STRING = String.raw`"(?:\\[^]|[^"\\])*"|'(?:\\[^]|[^'\\])*'`;
const TAG = new RegExp(
  String.raw`\{%[-+]?\s*raw\s*[-+]?%\}[^]*?\{%[-+]?\s*endraw|\{#[^]*?#\}|\{%(?:${STRING}|[^"'])*?%\}` +
    String.raw`|\{\{([-+]?)((?:${STRING}|[^"'])*?)(-?)\}\}`,
  "g",
);
const REFERENCE = /\{%[-+]?\s*(?:include|extends|import|from)\s+["']([^"']+)["']/g;

/** A template's text, and its name in messages. */
export interface Template {
  readonly file: string;
  readonly text: string;
}

/**
 * Makes `{{ … }}` print as Python does: True, False and None, and without the escaping that the engine turns on for a
 * name such as `a.yml.j2`. The lines stay where they are.
 */
function withPythonConstants(text: string): string {
  return text.replace(
    TAG,
    (tag, before: string, expression: string | undefined, after: string) =>
      expression === undefined ? tag : `{%${before} with _v = (${expression}) %}` +
        "{% if _v is true %}True{% elif _v is false %}False{% elif _v is none %}None{% else %}{{ _v|safe }}{% endif %}" +
        `{% endwith ${after}%}`,
  );
}

function explain(error: unknown, { name, loaded }: { name: string; loaded: ReadonlyMap<string, Template> }): Failure {
  if (error instanceof Failure) return error;
  // With an include in between, the innermost cause comes last.
  const [, cause = messageOf(error), where = name, line] =
    [...messageOf(error).matchAll(/(?:^|caused by: )(.*?) \(in (.+?):(\d+)\)/gm)].at(-1) ?? [];
  const location = { file: loaded.get(where)?.file ?? where, line: Number(line) || undefined };
  const excess = error instanceof WebAssembly.RuntimeError
    ? TOO_LARGE
    : LIMITS.find(([sign]) => cause.includes(sign))?.[1];
  return new Failure(excess ? `the template ${excess}` : cause, { location });
}

/** Renders a template as Jinja2 does with its defaults. `find` gives a template by name, for includes too. */
export async function render(
  name: string,
  { find, variables }: { find(name: string): Template | undefined; variables: object },
): Promise<string> {
  const loaded = new Map<string, Template>();
  const load = (environment: JinjaEnvironment, name: string): void => {
    const template = loaded.has(name) ? undefined : find(name);
    if (!template) return;
    loaded.set(name, template);
    // As written first, so that a syntax error speaks of the user's own text.
    environment.addTemplate(name, template.text);
    environment.addTemplate(name, withPythonConstants(template.text));
    for (const [, reference] of template.text.matchAll(REFERENCE)) load(environment, reference!);
  };
  return await withEnvironment((environment) =>
    withinTime(LONGEST_RUN_S * 1000, () => {
      environment.enablePyCompat();
      environment.fuel = FUEL;
      load(environment, name);
      // Through JSON, which drops undefined values: the engine would print those as None.
      const text = environment.renderTemplate(name, JSON.parse(JSON.stringify(variables)));
      if (text.length > LARGEST_OUTPUT) throw new Error("the template writes more than the limit of 4 MiB");
      return text;
    })
  ).catch((error: unknown) => Promise.reject(explain(error, { name, loaded })));
}

/** Renders one of dbuild's own templates, with its final newline. */
export async function renderBundled(text: string, variables: object): Promise<string> {
  return `${(await render("bundled", { find: () => ({ file: "bundled template", text }), variables })).trimEnd()}\n`;
}
