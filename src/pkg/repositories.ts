/** The folders in which pkg looks for `*.conf` files. A later file overrides an earlier one. */
export const REPOSITORY_DIRS: readonly string[] = ["/etc/pkg", "/usr/local/etc/pkg/repos"];

const TOKEN =
  /\/\*[^]*?(?:\*\/|$)|#.*|"(?:[^"\\]|\\.)*"|'[^']*'|[{}[\]]|[^\s{}[\]:=,;"'#](?:\$\{\w+\}|[^\s{}[\]:=,;]|:(?=\/\/|\d))*/g;

const OLD_ARCH_NAMES: Readonly<Record<string, string>> = {
  amd64: "x86:64",
  aarch64: "aarch64:64",
  riscv64: "riscv:64:hf",
};

/** Whether pkg reads a file of this name in one of those folders. */
export function isRepositoryFile(name: string): boolean {
  return /^[^.].*\.conf$/s.test(name);
}

/** A source of packages. */
export interface PkgRepository {
  readonly name: string;
  /** A variable whose value is not known stays in it. */
  readonly url: string;
  readonly isEnabled: boolean;
  /** pkg takes a package from the repository with the highest. Unset for the default, 0. */
  readonly priority?: number;
}

function unquoted(token: string): string {
  return /^["']/.test(token) ? token.slice(1, -1).replace(/\\(.)/g, "$1") : token;
}

/** The blocks of a file in pkg's configuration language, UCL, with the settings directly inside each, still in quotes. */
function* blocksIn(text: string): Generator<[string, Record<string, string>]> {
  let [depth, name] = [0, ""];
  let settings: Record<string, string> = {};
  let key: string | undefined;
  const tokens = [...text.matchAll(TOKEN)].map(([token]) => token).filter((token) => !/^(#|\/\*)/.test(token));
  // As in JSON, the whole file may stand in braces.
  for (const token of tokens[0] === "{" ? tokens.slice(1, -1) : tokens) {
    const word = unquoted(token);
    if (token === "{" || token === "[") [depth, key] = [depth + 1, undefined];
    else if (token === "}" || token === "]") {
      if (--depth === 0) yield [name, settings];
      depth = Math.max(depth, 0);
    } else if (depth === 0) [name, settings] = [word, {}];
    else if (depth === 1 && key === undefined) key = word.toLowerCase();
    else if (depth === 1) [settings[key!], key] = [token, undefined];
  }
}

/** `abi` is such as `FreeBSD:15:amd64`, and `release` starts with `15.1`. */
interface System {
  readonly abi?: string;
  readonly release?: string;
}

function withVariables(url: string, { abi, release = "" }: System): string {
  const [system, major, arch = ""] = abi?.split(":") ?? [];
  const minor = /^\d+\.(\d+)/.exec(release)?.[1];
  const variables = new Map(Object.entries({
    ABI: abi,
    ALTABI: OLD_ARCH_NAMES[arch] && `${system?.toLowerCase()}:${major}:${OLD_ARCH_NAMES[arch]}`,
    OSNAME: system,
    // The number of a .0 release does not follow from its name.
    OSVERSION: Number(minor) > 0 && /-RELEASE/.test(release) ? `${major}${minor?.padStart(2, "0")}000` : undefined,
    RELEASE: major,
    ARCH: arch || undefined,
    VERSION_MAJOR: major,
    VERSION_MINOR: minor,
  }));
  return url.replace(
    /\$(?:\{(\w+)\}|(\w+))/g,
    (whole, braced?: string, bare?: string) => variables.get(braced ?? bare!) ?? whole,
  );
}

/** Reads the repository files of a system, in pkg's order. */
export function parseRepositories(files: readonly string[], system: System): PkgRepository[] {
  const merged = new Map<string, Record<string, string>>();
  for (const [name, settings] of files.flatMap((text) => [...blocksIn(text)])) {
    if (merged.has(name) || settings.url) merged.set(name, { ...merged.get(name), ...settings });
  }
  return [...merged].map(([name, { url = "", enabled = "yes", priority }]) => ({
    name,
    // The address goes into the SBOM, so a password in it must not.
    url: withVariables(unquoted(url).replace(/^pkg\+/, "").replace(/(?<=^\w+:\/\/)[^/]*@/, ""), system),
    // In quotes it is text, which pkg takes for false.
    isEnabled: /^(yes|true|on)$/i.test(enabled),
    ...Number(priority) ? { priority: Number(priority) } : {},
  }));
}
