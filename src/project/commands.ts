// What a Containerfile's commands do, as far as their text shows. A script that they call is not read.
import { unique } from "../core/text.ts";
import type { Containerfile } from "./containerfile.ts";

const PKG = /\bpkg(?:-static)?\s+(?:-\S+\s+(?:\S+=\S+\s+)?)*(install|upgrade|add)\b([^;&|\n)]*)/g;
const ADDRESS = /\b(?:https?|ftp|git):\/\/[^\s"'`;|)\\]+|\bgit@[\w.-]+:[\w./-]+/g;
const DOWNLOADER = /(?:^RUN|[;&|(\n])\s*(fetch|curl|wget|git clone)\s/g;
const PACKAGE_MANAGER =
  /\b(?:(?:pip[\d.]*|uv pip|gem|bundle|composer|poetry|cpanm?) install|uv sync|(?:npm|pnpm|yarn|bun) (?:install|ci|add|i)|(?:go|cargo) (?:build|install|get|mod|fetch)|dotnet (?:restore|publish)|apk add|apt-get install)\b/g;

/** One call of `pkg install`, `pkg upgrade` or `pkg add`. */
export interface PkgCall {
  readonly verb: string;
  /** The repository that `-r` names. */
  readonly repository?: string;
  /** Empty for all packages, and where patterns or the shell's variables choose them. */
  readonly names: readonly string[];
}

function pkgCallsIn(text: string): PkgCall[] {
  return [...text.matchAll(PKG)].map(([, verb = "", rest = ""]) => {
    const words = rest.replace(/["']/g, "").replace(/\d?[<>].*/, "");
    const [option = "", repository] = /\s(?:-[a-zA-Z]*r\s*|--repository[= ]+)(\S+)/.exec(words) ?? [];
    const names = words.replace(option, "").split(/\s+/).filter((word) => /^[^-]/.test(word));
    return { verb, repository, names: names.every((name) => /^[\w.+-]+$/.test(name)) ? names : [] };
  });
}

/** The calls of pkg that make the finished image. */
export function pkgCalls({ commands }: Pick<Containerfile, "commands">): PkgCall[] {
  return commands.flatMap(({ text, builder }) => builder ? [] : pkgCallsIn(text));
}

/** Whether the build asks pkg for the app's version. */
export function takesVersionFromPkg({ commands }: Pick<Containerfile, "commands">): boolean {
  return commands.some(({ text }) => /\bpkg(-static)? (r?query|info)\b[^;&\n]*>\s*\/app\/version/.test(text));
}

/** What a build fetches, apart from the finished image's FreeBSD packages. */
export function fetchesOf({ commands }: Pick<Containerfile, "commands">): string[] {
  return unique(commands.flatMap(({ text, builder }) => {
    const where = builder ? ` in the stage ${builder}` : "";
    const addresses = [...text.matchAll(ADDRESS)]
      // A login or a query may hold a secret.
      .map(([address]) => address.replace(/(?<=\/\/)[^/]*@|\?.*/g, ""));
    const tools = [...text.matchAll(PACKAGE_MANAGER), ...addresses.length > 0 ? [] : text.matchAll(DOWNLOADER)];
    return [
      ...builder && pkgCallsIn(text).length > 0 ? [`the packages of the stage ${builder}`] : [],
      ...addresses.map((address) => address + where),
      ...tools.map(([whole, tool = whole]) => `what ${tool} fetches${where}`),
    ];
  }));
}
