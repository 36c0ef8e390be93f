import { Environment, initSync } from "minijinja-js/dist/web/minijinja_js.js";
import { Failure, messageOf } from "../core/errors.ts";
import wasm from "minijinja-js/dist/web/minijinja_js_bg.wasm" with { type: "bytes" };

// Far more instructions than any real template takes, and few enough to end a runaway loop in a second or two.
const FUEL = 20_000_000;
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

initSync({ module: wasm });

/** Makes `{{ … }}` print True, False and None as Python does. The lines stay where they are. */
function withPythonConstants(text: string): string {
  return text.replace(
    TAG,
    (tag, before: string, expression: string | undefined, after: string) =>
      expression === undefined ? tag : `{%${before} with _v = (${expression}) %}` +
        "{% if _v is true %}True{% elif _v is false %}False{% elif _v is none %}None{% else %}{{ _v }}{% endif %}" +
        `{% endwith ${after}%}`,
  );
}

/** Renders a template as Jinja2 does with its defaults. `find` gives a template by name, for includes too. */
export function render(
  name: string,
  { find, variables }: { find(name: string): Template | undefined; variables: object },
): string {
  const environment = new Environment();
  environment.enablePyCompat();
  environment.fuel = FUEL;
  const loaded = new Map<string, Template>();
  const load = (name: string): void => {
    const template = loaded.has(name) ? undefined : find(name);
    if (!template) return;
    loaded.set(name, template);
    // As written first, so that a syntax error speaks of the user's own text.
    environment.addTemplate(name, template.text);
    environment.addTemplate(name, withPythonConstants(template.text));
    for (const [, reference] of template.text.matchAll(REFERENCE)) load(reference!);
  };
  try {
    load(name);
    // Through JSON, which drops undefined values: the engine would print those as None.
    return environment.renderTemplate(name, JSON.parse(JSON.stringify(variables)));
  } catch (error) {
    if (error instanceof Failure) throw error;
    // With an include in between, the innermost cause comes last.
    const [, message = messageOf(error), where = name, line] =
      [...messageOf(error).matchAll(/(?:^|caused by: )(.*?) \(in (.+?):(\d+)\)/gm)].at(-1) ?? [];
    throw new Failure(message, {
      location: { file: loaded.get(where)?.file ?? where, line: Number(line) || undefined },
    });
  } finally {
    environment.free();
  }
}

/** Renders one of dbuild's own templates, with its final newline. */
export function renderBundled(text: string, variables: object): string {
  return `${render("bundled", { find: () => ({ file: "bundled template", text }), variables }).trimEnd()}\n`;
}
