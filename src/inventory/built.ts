import { basename } from "node:path";
import type { Arch } from "../core/arch.ts";
import { Memo } from "../core/cache.ts";
import { log } from "../core/log.ts";
import { which } from "../core/system.ts";
import { splitOnce, timestamp } from "../core/text.ts";
import { PKG_DATABASE } from "../pkg/database.ts";
import { baseOf, buildRecordOf } from "../plan/build_record.ts";
import type { BuiltImage } from "../plan/built.ts";
import type { Plan, PlannedTarget } from "../plan/plan.ts";
import { isLinuxBase } from "../project/linux.ts";
import { ImageFiles } from "../tools/image_files.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { type Image, inspectImage } from "../tools/podman/images.ts";
import { type Scan, scanFiles } from "../tools/trivy.ts";
import { isBuiltOn, namedBase } from "./base_image.ts";
import { type Contents, NO_APPLICATIONS, type Sbom, scannedContents, withParent } from "./inventory.ts";
import { readSystem } from "./system.ts";

/** An image in an engine's store. */
export interface StoredImage {
  readonly engine: Engine;
  readonly image: Image;
}

/** The same, with what it takes to read its packages. */
interface StoredSystem extends StoredImage {
  readonly arch: Arch;
  /** The ID or name of its parent; null if it has none, and unset if that is not known. */
  readonly parent?: string | null;
}

const systems = new WeakMap<Image, Promise<Contents>>();
const inventories = new WeakMap<Image, Promise<Sbom>>();
const parents = new Memo<Promise<Contents>>();

async function readStored({ engine, image, arch }: StoredSystem, opened?: ImageFiles): Promise<Contents> {
  await using own = opened ? undefined : new ImageFiles(engine, image.id);
  return { ...await readSystem(opened ?? own!, { arch, workspace: engine.session.workspace }), size: image.size };
}

async function readParent(stored: StoredSystem): Promise<Contents | undefined> {
  const { engine, parent } = stored;
  if (parent === null) return { freebsd: [] };
  const image = parent && await inspectImage(engine, parent);
  // Its name may have moved to a newer image since the build.
  if (!image || !isBuiltOn(stored.image.layers, image.layers)) return undefined;
  return await parents.get(image.id, () => readStored({ ...stored, image }));
}

async function readWithParent(stored: StoredSystem, opened?: ImageFiles): Promise<Contents> {
  const own = readStored(stored, opened);
  // Opening an image takes several commands, so an image that is not open yet is opened together with its parent.
  const early = opened ? undefined : readParent(stored);
  await Promise.allSettled([own, early]);
  const contents = await own;
  const parent = contents.freebsd.length > 0 && await (early ?? readParent(stored));
  return parent ? withParent(contents, parent) : contents;
}

/** A target's image, with its parent as the build recorded it, or else as the Containerfile names it. */
export function storedImage({ target, engine, image }: BuiltImage, plan: Plan): StoredSystem {
  const record = buildRecordOf(plan.project.name, image);
  const parent = record ? baseOf(record)?.id ?? null : namedBase({ plan, target });
  return { engine, image, arch: target.arch, parent };
}

/** The FreeBSD side of a stored image, read once and without running it. `opened` saves opening its files again. */
export function systemOf(stored: StoredSystem, opened?: ImageFiles): Promise<Contents> {
  return systems.getOrInsertComputed(stored.image, () => readWithParent(stored, opened));
}

/** Notes the contents of an image that differs only in its labels from one that has been read. */
export function rememberSystem(image: Image, contents: Contents): void {
  systems.set(image, Promise.resolve({ ...contents, size: image.size }));
}

/** Searches a stored image for application packages; undefined without trivy. */
export async function scanStored({ engine, image }: StoredImage): Promise<Scan | undefined> {
  if (!which("trivy")) return undefined;
  await using files = new ImageFiles(engine, image.id);
  return await scanFiles({ folder: await files.folder() }, engine);
}

/** Makes the SBOM of a target's image from its contents, and warns of what it lacks. */
export function sbomFrom(
  contents: Contents,
  { plan, target, image, java }: PlannedTarget & {
    image: Pick<Image, "id" | "version" | "labels" | "annotations">;
    java?: Scan["java"];
  },
): Sbom {
  const record = buildRecordOf(plan.project.name, image);
  const isLinux = plan.project.isLinux || isLinuxBase(record && baseOf(record)?.reference);
  const archives = java === "self-described" ? "Java archives that do not name themselves" : "Java packages";
  const gaps = [
    contents.freebsd.length === 0 && !isLinux &&
    `FreeBSD packages are missing, because the image has no ${PKG_DATABASE}`,
    !contents.application && `${NO_APPLICATIONS}, because trivy is not installed`,
    contents.lacksJava && `${archives} are missing, because trivy could not get its Java database`,
  ].filter((gap) => typeof gap === "string");
  for (const gap of gaps) log.warn(`${target.label} has an incomplete SBOM: ${gap}`);
  return {
    ...contents,
    name: plan.project.name,
    repository: plan.repository,
    tag: target.variant.tag + target.suffix,
    arch: target.arch,
    imageId: image.id,
    version: image.version,
    source: splitOnce(basename(target.variant.containerfile), ".")[1] ?? "upstream",
    generated: timestamp(),
    application: contents.application ?? [],
    gaps,
  };
}

/** All that a built image holds. Each image is scanned once, however many stages ask. */
export function sbomOf(built: BuiltImage, plan: Plan): Promise<Sbom> {
  return inventories.getOrInsertComputed(built.image, async () => {
    const system = await systemOf(storedImage(built, plan));
    const scan = await scanStored(built);
    return sbomFrom({ ...system, ...scannedContents(scan) }, { ...built, plan, java: scan?.java });
  });
}
