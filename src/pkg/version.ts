/** One part of a version: a number, then the rank of a letter or stage, then a patch level. */
type Component = readonly [bigint, bigint, bigint];

const ZERO: Component = [0n, 0n, 0n];
const STAGE = /^(pl|snap|alpha|beta|pre|rc)(?![a-z])/;

function rankOf(word: string): bigint {
  return word === "pl" ? 0n : BigInt(word.charCodeAt(0) - "a".charCodeAt(0) + 1);
}

/** Takes the first component off a version, and returns it with the rest. */
function takeComponent(text: string): [Component, string] {
  const [lead = ""] = /^(\d+|\*[^+]*)/.exec(text) ?? [];
  const number = lead === "" ? -1n : lead.startsWith("*") ? -2n : BigInt(lead);
  const rest = text.slice(lead.length);
  // A stage after a number starts a component of its own, so that 1.0rc1 comes before 1.0.
  const [suffix = "", word, level] = lead && STAGE.test(rest) ? [] : /^([a-z]+)(\d*)/.exec(rest) ?? [];
  const component: Component = word ? [number, rankOf(word), level ? BigInt(level) : -1n] : [number, 0n, 0n];
  return [component, rest.slice(suffix.length).replace(/^[^\da-z+*]+/, "")];
}

function compareNumbers(a: readonly bigint[], b: readonly bigint[]): number {
  const at = a.findIndex((number, index) => number !== b[index]);
  return at < 0 ? 0 : a[at]! < b[at]! ? -1 : 1;
}

function split(version: string): { main: string; revision: bigint; epoch: bigint } {
  const whole = version.slice(version.lastIndexOf("-") + 1).toLowerCase();
  const [underscore, comma] = [whole.lastIndexOf("_"), whole.lastIndexOf(",")];
  const numberAfter = (at: number): bigint => at < 0 ? 0n : BigInt(/^\d*/.exec(whole.slice(at + 1))![0]);
  const end = underscore >= 0 ? underscore : comma >= 0 ? comma : whole.length;
  return {
    main: whole.slice(0, end),
    revision: numberAfter(underscore),
    epoch: numberAfter(comma > underscore ? comma : -1),
  };
}

function compareMain(a: string, b: string): number {
  while (a !== b) {
    // A plus sign holds its side back until the other has reached one too.
    const [first, second] = [a, b].map((text) => text && !text.startsWith("+") ? takeComponent(text) : undefined);
    if (!first && !second) {
      [a, b] = [a.slice(1), b.slice(1)];
      continue;
    }
    const order = compareNumbers(first?.[0] ?? ZERO, second?.[0] ?? ZERO);
    if (order !== 0) return order;
    [a, b] = [first?.[1] ?? a, second?.[1] ?? b];
  }
  return 0;
}

/** Orders two package versions, `<version>[_<revision>][,<epoch>]`, as `pkg version -t` does: -1, 0 or 1. */
export function comparePkgVersions(a: string, b: string): number {
  const [first, second] = [split(a), split(b)];
  return compareNumbers([first.epoch], [second.epoch]) || compareMain(first.main, second.main) ||
    compareNumbers([first.revision], [second.revision]);
}

/** The base system's version as a package has it: `14.3-RELEASE-p5` gives `14.3_5`. */
export function baseSystemVersion(release: string): string {
  return release.replace(/-[A-Z]+\d*(?:-p(\d+))?$/, (_, patch?: string) => patch ? `_${patch}` : "");
}

/** The script that prints the base system's version. */
export const VERSION_SCRIPT = "/bin/freebsd-version";

/** The version that is written into that script, such as `15.0-RELEASE-p1`. */
export function userlandVersion(script: string): string | undefined {
  return /^USERLAND_VERSION="?([^"\n]*)/m.exec(script)?.[1]?.trim() || undefined;
}
