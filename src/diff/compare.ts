import { withoutSecrets } from "../core/secrets.ts";
import { shellQuote, splitOnce, unique } from "../core/text.ts";
import type { Description } from "../inventory/description.ts";
import type { Contents } from "../inventory/inventory.ts";
import { vulnerabilitiesIn, type Vulnerability } from "../inventory/vulnerabilities.ts";
import type { Advisories } from "../pkg/advisories.ts";
import type { Fingerprint } from "../project/fingerprint.ts";
import { downloadSize } from "../registry/manifests.ts";
import type { RunSettings } from "../tools/podman/images.ts";
import type { FileChange } from "./files.ts";
import { comparePackages, type PackageChange } from "./packages.ts";

/** A value on both sides, with null for a side that lacks it. */
export interface Pair<T> {
  readonly from: T | null;
  readonly to: T | null;
}

/** A change in how an image asks to be run. */
export interface SettingChange extends Pair<string> {
  readonly setting: "port" | "volume" | "env" | "user" | "entrypoint" | "command";
  /** Set for an environment variable. */
  readonly name?: string;
}

/** How one image differs from an earlier one. */
export interface Difference {
  readonly before?: Description;
  readonly after?: Description;
  readonly parent: Pair<string>;
  readonly packages: readonly PackageChange[];
  /** Whether both sides list all of their FreeBSD packages, and all of their application packages. */
  readonly isComplete: { readonly freebsd: boolean; readonly application: boolean };
  /** Unset without the database, or without the packages of a side. */
  readonly advisories?: { readonly fixed: readonly Vulnerability[]; readonly new: readonly Vulnerability[] };
  readonly settings: readonly SettingChange[];
  /** The build's inputs that differ: files where git can name them, and otherwise kinds. */
  readonly sources: readonly string[];
  /** The bytes that a user of the earlier image downloads. Unset unless both are packed as in a registry. */
  readonly download?: number;
  /** Set where they were asked for. */
  readonly files?: readonly FileChange[];
  /** What could not be compared. */
  readonly notes: readonly string[];
}

const NOTHING: Contents = { freebsd: [], application: [] };

function settingsOf({ ExposedPorts, Volumes, Env, User, Entrypoint, Cmd }: RunSettings): Map<string, string> {
  const words = (argv?: readonly string[] | null): string => argv?.map(shellQuote).join(" ") ?? "";
  const others = { user: User ?? "", entrypoint: words(Entrypoint), command: words(Cmd) };
  return new Map([
    ...Object.keys(ExposedPorts ?? {}).map((port) => [`port ${port}`, port] as const),
    ...Object.keys(Volumes ?? {}).map((path) => [`volume ${path}`, path] as const),
    ...(Env ?? []).map((entry) => splitOnce(entry, "=")).map(([name, value = ""]) => [`env ${name}`, value] as const),
    ...Object.entries(others).filter(([, value]) => value),
  ]);
}

function compareSettings(sides: readonly RunSettings[]): SettingChange[] {
  const [before, after] = sides.map(settingsOf) as [Map<string, string>, Map<string, string>];
  return unique([...before.keys(), ...after.keys()]).filter((key) => before.get(key) !== after.get(key)).map((key) => {
    const [setting, name] = splitOnce(key, " ") as [SettingChange["setting"], string];
    const show = (value?: string): string | null =>
      value === undefined ? null : setting === "env" ? withoutSecrets({ [name]: value })[name]! : value;
    return { setting, ...setting === "env" && { name }, from: show(before.get(key)), to: show(after.get(key)) };
  });
}

function compareParents(sides: readonly (Description | undefined)[]): Pair<string> {
  const parents = sides.map((side) => side?.config?.parent);
  // One image has another digest in each store, so its ID is the better guide where both sides know it.
  const key = parents.every((parent) => !parent || parent.id) ? "id" : "digest";
  const [from = null, to = null] = parents.map((parent) =>
    parent && (parent[key] ? `${parent.reference} (${parent[key].slice("sha256:".length, 19)})` : parent.reference)
  );
  return { from, to };
}

function compareAdvisories(sides: readonly Contents[], advisories: Advisories): Difference["advisories"] {
  // A side that does not know its base system must not make the other's advisories look new or fixed.
  const hasBoth = sides.every((side) => side === NOTHING || side.baseSystem);
  const [before = [], after = []] = sides.map((side) =>
    vulnerabilitiesIn(hasBoth ? side : { freebsd: side.freebsd }, advisories)
  );
  const onlyIn = (own: Vulnerability[], other: Vulnerability[]): Vulnerability[] =>
    own.filter(({ id }) => !other.some((found) => found.id === id));
  return { fixed: onlyIn(before, after), new: onlyIn(after, before) };
}

/** The entry of `sources` that stands for files which cannot be named. */
export const SOME_FILES = "files that the build copies";

/** Names the parts of a source that differ. */
export function changedSources([then, now]: readonly (Fingerprint | undefined)[]): string[] {
  const names = { containerfile: "the Containerfile", arguments: "build arguments", files: SOME_FILES };
  return (["containerfile", "arguments", "files"] as const).filter((part) => then && now && then[part] !== now[part])
    .map((part) => names[part]);
}

/** Compares two images. A side that does not exist counts as empty. */
export function compareImages(
  { before, after }: Pick<Difference, "before" | "after">,
  advisories: Advisories | undefined,
): Difference {
  const sides = [before, after];
  const [old, current] = sides.map((side) => side ? side.contents : NOTHING);
  const [oldLacks, newLacks] = [old, current].map((side) => side !== NOTHING && side?.freebsd.length === 0);
  const lacking = oldLacks && newLacks ? "Neither image has a" : `The ${oldLacks ? "old" : "new"} image has no`;
  const hasConfigs = sides.every((side) => !side || side.config);
  return {
    before,
    after,
    parent: compareParents(hasConfigs ? sides : []),
    packages: old && current ? comparePackages(old, current) : [],
    isComplete: {
      freebsd: [old, current].every((side) => side?.freebsd.length && !side.mangled?.length),
      application: [old, current].every((side) => side?.application && !side.lacksJava),
    },
    advisories: old && current && advisories && (!after || current.freebsd.length > 0)
      ? compareAdvisories([old, current], advisories)
      : undefined,
    settings: hasConfigs ? compareSettings(sides.map((side) => side?.config?.settings ?? {})) : [],
    sources: changedSources(sides.map((side) => side?.record?.source)),
    download: before?.manifest && after?.manifest && downloadSize(before.manifest, after.manifest),
    notes: [
      !old && "Packages are not compared, because the published image has no attached SBOM. dbuild diff fetches it.",
      old && current && !(old.application && current.application) &&
      "Application packages are not compared, because one side was not scanned with trivy.",
      ...[old, current].flatMap((side) => side?.mangled ?? []).map((entry) =>
        `${entry} cannot be a FreeBSD package, and is left out.`
      ),
      (old?.lacksJava || current?.lacksJava) && "Java packages may be missing, because trivy had no Java database.",
      (oldLacks || newLacks) && `${lacking} FreeBSD package database.`,
      old && current?.freebsd.length && !advisories &&
      "Advisories are not compared, because there is no vulnerability database.",
    ].filter((note) => typeof note === "string"),
  };
}
