// Prepares a copy of the source, in the working folder, so that its bundle starts from few files.
//
// The bundler writes one chunk for each set of lazily loaded modules that share some code, and Deno pays for every file
// that it loads. When all of those modules import the code below, it stays together instead of filling some 30 chunks.
import { resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

/** The code that nearly every command needs: the command line, and the reading and planning of a project. */
const SHARED = ["src/cli/main.ts", "src/cli/project.ts", "src/plan/matrix.ts"].map((path) =>
  pathToFileURL(resolve(path)).href
);

/** A module in the output of `deno info --json`. An import of types alone has no `code`. */
interface Module {
  readonly specifier: string;
  readonly dependencies?: readonly { readonly code?: { readonly specifier: string }; readonly isDynamic?: boolean }[];
}

const { modules } = await new Response(Deno.stdin.readable).json() as { modules: Module[] };

function importsOf(specifier: string, { lazy }: { lazy: boolean }): string[] {
  const { dependencies = [] } = modules.find((module) => module.specifier === specifier) ?? {};
  return dependencies.flatMap(({ code, isDynamic = false }) => code && isDynamic === lazy ? [code.specifier] : []);
}

const shared = new Set(SHARED);
for (const specifier of shared) importsOf(specifier, { lazy: false }).forEach((inner) => shared.add(inner));

for (const specifier of new Set(modules.flatMap((module) => importsOf(module.specifier, { lazy: true })))) {
  // In the shared code itself, these imports would make a cycle, which changes the order in which modules run.
  if (!specifier.startsWith("file:") || shared.has(specifier)) continue;
  const path = fileURLToPath(specifier);
  const imports = SHARED.map((url) => `import ${JSON.stringify(url)};\n`).join("");
  Deno.writeTextFileSync(path, imports + Deno.readTextFileSync(path));
}
