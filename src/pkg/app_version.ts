import { baseSystemVersion, comparePkgVersions } from "./version.ts";

/** What projects put before the number: `v`, `release-`, `app@` or `n`. */
const PREFIX = /^(?:[a-z][a-z\d]*[-_/@ ]|[a-z]+\.)*(?:v|[a-z]+(?=\d+\.\d))?(?=\d)/i;
/** What names a build and has no order: `+build5`, or a commit. */
const BUILD = /\+.*|-g?(?=\d*[a-f])[0-9a-f]{7,}$/;
/** What FreeBSD's ports add to the app's own version. */
const PORT_REVISION = /(?<=\..*)_\d+(,\d+)?$|,\d+$/;

/** A version in the form that pkg orders rightly; undefined if it does not start with a number. */
function asPkgVersion(version: string): string | undefined {
  const text = version.replace(PREFIX, "").replace(/-RELEASE.*/, baseSystemVersion).replace(BUILD, "")
    .replace(/^\d+(_\d+){2,}$/, (numbers) => numbers.replaceAll("_", ".")).replaceAll("-", ".")
    // To pkg, 4.0.0b1 is a patch of 4.0.0. To everyone else it is a beta.
    .replace(/(?<=\d)(?=(?:[ab]\d+|dev\d*)(?:$|[._,]))/i, ".").replace(/\.?post(?=\d)/i, ".");
  return /^\d+($|[._,])/.test(text) ? text : undefined;
}

/** Orders the versions of two releases of an app; undefined when they have no order, as commit hashes do not. */
export function compareAppVersions(a: string, b: string): number | undefined {
  const [first, second] = [asPkgVersion(a), asPkgVersion(b)];
  return first && second ? comparePkgVersions(first, second) : undefined;
}

/** Whether two texts name one release of an app, however its makers and its packagers spell it. */
export function isSameRelease(a: string, b: string): boolean {
  const [first, second] = [a, b].map((version) => version.replace(PORT_REVISION, "")) as [string, string];
  const order = compareAppVersions(first, second);
  // A commit may be given in full on one side, and shortened on the other.
  const agree = (one = "", other = ""): boolean =>
    one === other ||
    (/[0-9a-f]{7}$/.test(one) && /[0-9a-f]{7}$/.test(other) && (one.startsWith(other) || other.startsWith(one)));
  if (order === undefined) return agree(first.replace(/^v/i, ""), second.replace(/^v/i, ""));
  const builds = [first, second].map((version) => BUILD.exec(version)?.[0]);
  return order === 0 && (builds.includes(undefined) || agree(...builds));
}

/** Whether upstream's version is a reason to rebuild: it is newer, or it differs and has no order. */
export function isNewerRelease(upstream: string, own: string): boolean {
  return !isSameRelease(upstream, own) && compareAppVersions(upstream, own.replace(PORT_REVISION, "")) !== -1;
}
