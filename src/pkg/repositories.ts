/** The folders in which pkg looks for `*.conf` files. A later file overrides an earlier one. */
export const REPOSITORY_DIRS: readonly string[] = ["/etc/pkg", "/usr/local/etc/pkg/repos"];

const TOKEN =
  /\/\*[^]*?(?:\*\/|$)|#.*|"(?:[^"\\]|\\.)*"|'[^']*'|[{}[\]]|[^\s{}[\]:=,;"'#](?:\$\{\w+\}|[^\s{}[\]:=,;]|:(?=\/\/|\d))*/g;

/** A source of packages. */
export interface PkgRepository {
  readonly name: string;
  /** A variable whose value is not known stays in it. */
  readonly url: string;
  readonly isEnabled: boolean;
}

/** The blocks of a file in pkg's configuration language, UCL, with the settings directly inside each. */
function* blocksIn(text: string): Generator<[string, Record<string, string>]> {
  let [depth, name] = [0, ""];
  let settings: Record<string, string> = {};
  let key: string | undefined;
  const tokens = [...text.matchAll(TOKEN)].map(([token]) => token).filter((token) => !/^(#|\/\*)/.test(token));
  // As in JSON, the whole file may stand in braces.
  for (const token of tokens[0] === "{" ? tokens.slice(1, -1) : tokens) {
    const word = /^["']/.test(token) ? token.slice(1, -1).replace(/\\(.)/g, "$1") : token;
    if (token === "{" || token === "[") [depth, key] = [depth + 1, undefined];
    else if (token === "}" || token === "]") {
      if (--depth === 0) yield [name, settings];
      depth = Math.max(depth, 0);
    } else if (depth === 0) [name, settings] = [word, {}];
    else if (depth === 1 && key === undefined) key = word.toLowerCase();
    else if (depth === 1) [settings[key!], key] = [word, undefined];
  }
}

/** Reads the repository files of a system, in pkg's order. `abi` is such as `FreeBSD:15:amd64`, and `release` starts with `15.1`. */
export function parseRepositories(
  files: readonly string[],
  { abi, release = "" }: { abi?: string; release?: string },
): PkgRepository[] {
  const [system, major, arch] = abi?.split(":") ?? [];
  const minor = /^\d+\.(\d+)/.exec(release)?.[1];
  const variables = new Map(Object.entries({
    ABI: abi,
    OSNAME: system,
    RELEASE: major,
    ARCH: arch,
    VERSION_MAJOR: major,
    VERSION_MINOR: minor,
  }));
  const merged = new Map<string, Record<string, string>>();
  for (const [name, settings] of files.flatMap((text) => [...blocksIn(text)])) {
    merged.set(name, { ...merged.get(name), ...settings });
  }
  return [...merged].filter(([, { url }]) => url).map(([name, { url = "", enabled = "yes" }]) => ({
    name,
    // The address goes into the SBOM, so a password in it must not.
    url: url.replace(/^pkg\+/, "").replace(/(?<=^\w+:\/\/)[^/]*@/, "")
      .replace(
        /\$(?:\{(\w+)\}|(\w+))/g,
        (whole, braced?: string, bare?: string) => variables.get(braced ?? bare!) ?? whole,
      ),
    isEnabled: /^(yes|true|on)$/i.test(enabled),
  }));
}
