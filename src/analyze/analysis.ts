// Says why an image is large. Nothing here reads or writes.

import { sumOf } from "../core/text.ts";
import { folderOf } from "../inventory/folders.ts";
import type { LayeredFiles, LayerFile } from "../inventory/layers.ts";
import type { FullConfig, HistoryStep } from "../inventory/layout.ts";
import { type FileOwner, PKG_DATABASE } from "../pkg/database.ts";

const SHOWN = 10;
/** A cache is never needed, and neither is a second copy, so these count from a much smaller size. */
const LEAST_WASTE = 64 * 1024;

/** What an app does not need in order to run. The first kind that fits a path gets it. */
const LEFTOVERS = [
  {
    category: "cache",
    title: "Caches and temporary files",
    paths:
      /^\/(tmp|var\/(cache|tmp|db\/pkg\/repos))\/|^\/var\/db\/pkg\/repo-|\/(\.cache|\.npm|\.cargo\/registry|go\/pkg\/mod)\//,
    remedy: "Delete them in the RUN step that makes them, as with pkg clean -ay.",
  },
  {
    category: "toolchain",
    title: "Compilers and linkers",
    paths:
      /^\/usr(\/local)?\/(bin\/(cc|c\+\+|g\+\+|gcc|clang|ld|lld|rustc|cargo|cmake)[\d.+-]*(bfd|lld)?$|(llvm|go)\d*\/|lib(exec)?\/(gcc\d*|clang|rustlib)\/)/,
    remedy: "Compile in a builder stage, and copy only the result.",
  },
  {
    category: "static_libs",
    title: "Static libraries",
    paths: /\.a$/,
    remedy: "Delete them in the RUN step that installs them.",
  },
  {
    category: "headers",
    title: "C headers",
    paths: /^\/usr(\/local)?\/include\//,
    remedy: "Delete them in the RUN step that installs them.",
  },
  {
    category: "docs",
    title: "Manuals and examples",
    paths: /^\/usr(\/local)?\/(man|share\/(doc|man|info|examples|gtk-doc))\//,
    remedy: "Delete them in the RUN step that installs them.",
  },
] as const;

/** Why a layer can hold a file that the image no longer shows. */
const HIDDEN = {
  deleted: { title: "Deleted by a later step, but still stored", remedy: "Delete them in the step that adds them." },
  copied: {
    title: "Stored twice, with another owner, mode or time",
    remedy: "Use COPY --chown or --chmod in place of a later step.",
  },
  replaced: {
    title: "Replaced by a later step, but still stored",
    remedy: "Write them once, or set build.split_layers.",
  },
};

/** Something with a name, and the bytes that it takes. */
export interface Sized {
  readonly name: string;
  readonly size: number;
}

/** One step of an image's history. One that has made no layer has no digest. */
export interface Layer {
  readonly digest?: string;
  readonly size: number;
  readonly command: string;
  readonly comment: string;
}

/** Bytes that the image could do without. */
export interface Waste {
  readonly title: string;
  readonly size: number;
  readonly paths: readonly string[];
  readonly remedy: string;
}

/** Why an image is as large as it is. */
export interface Analysis {
  readonly image: string;
  readonly size: number;
  readonly layers: readonly Layer[];
  /** What each step has deleted or written again. `step` counts in `layers`. */
  readonly hidden: readonly (Waste & { readonly step: number })[];
  /** Unset if the files were not to be looked at. */
  readonly contents?: {
    readonly packages: readonly Sized[];
    readonly folders: readonly Sized[];
    readonly files: readonly Sized[];
    readonly duplicates: readonly Waste[];
    readonly leftovers: readonly (Waste & { readonly category: string })[];
  };
}

function bytes(files: readonly LayerFile[]): number {
  return sumOf(files.map(({ size }) => size));
}

function largest(files: readonly LayerFile[], nameOf: (file: LayerFile) => string | undefined): Sized[] {
  return [...Map.groupBy(files, nameOf)].flatMap(([name, own]) => name ? [{ name, size: bytes(own) }] : [])
    .sort((a, b) => b.size - a.size).slice(0, SHOWN);
}

/** The size of some files, and the largest of them. */
function measured(files: readonly LayerFile[] = []): Pick<Waste, "size" | "paths"> {
  return { size: bytes(files), paths: largest(files, ({ path }) => path).map(({ name }) => name) };
}

function layersOf({ history = [], rootfs }: FullConfig, { sizes }: LayeredFiles): Layer[] {
  // Some tools write no history.
  const steps = history.filter((step) => !step.empty_layer).length === sizes.length
    ? history
    : sizes.map((): HistoryStep => ({}));
  let count = 0;
  return steps.map(({ empty_layer, created_by = "", comment = "" }) => ({
    ...empty_layer ? { size: 0 } : { digest: rootfs.diff_ids[count], size: sizes[count++]! },
    command: created_by,
    comment,
  }));
}

function howHidden({ file, successor }: LayeredFiles["hidden"][number]): keyof typeof HIDDEN {
  if (!successor) return "deleted";
  return successor.hash === file.hash ? "copied" : "replaced";
}

function hiddenIn(files: LayeredFiles, layers: readonly Layer[]): Analysis["hidden"] {
  const steps = layers.flatMap(({ digest }, step) => digest ? [step] : []);
  // Each step that installs a package must write the database again, and a hard link keeps its file's content.
  const linked = new Set(Iterator.from(files).map(({ original }) => original));
  const hidden = files.hidden.filter(({ file }) => file.path !== PKG_DATABASE && !linked.has(file));
  return [...Map.groupBy(hidden, ({ layer }) => layer)].flatMap(([layer, own]) =>
    [...Map.groupBy(own, howHidden)]
      .map(([how, group]) => ({ step: steps[layer]!, ...measured(group.map(({ file }) => file)), ...HIDDEN[how] }))
  ).filter(({ size }) => size >= LEAST_WASTE);
}

function kindOf({ path }: LayerFile): typeof LEFTOVERS[number] | undefined {
  return LEFTOVERS.find(({ paths }) => paths.test(path));
}

/** Each content once. It stays while any of its hard links does, so it goes by the name that is needed most. */
function contentsOf(files: LayeredFiles): LayerFile[] {
  return [...Map.groupBy(files, (file) => file.original ?? file)].filter(([{ size }]) => size > 0)
    .map(([content, names]) => {
      const needed = names.find((name) => !kindOf(name)) ?? names.find((name) => kindOf(name)?.category !== "cache");
      return { ...content, path: (needed ?? names[0]!).path };
    });
}

function duplicatesIn(files: readonly LayerFile[]): Waste[] {
  return [...Map.groupBy(files, ({ hash }) => hash).values()]
    .map((same) => ({
      title: "The same content twice",
      size: bytes(same.slice(1)),
      paths: same.map(({ path }) => path),
      remedy: "Keep one, and link to it.",
    }))
    .filter(({ size }) => size >= LEAST_WASTE).sort((a, b) => b.size - a.size).slice(0, SHOWN);
}

/** Analyses an image's files. Leftovers other than caches count from `threshold` bytes. Without `owners`, only its layers are. */
export function analyse(
  image: string,
  { config, files, owners, threshold }: {
    config: FullConfig;
    files: LayeredFiles;
    owners?: ReadonlyMap<string, FileOwner>;
    threshold: number;
  },
): Analysis {
  const layers = layersOf(config, files);
  const regular = contentsOf(files);
  const kinds = Map.groupBy(regular, kindOf);
  const least = (category: string): number => category === "cache" ? Math.min(LEAST_WASTE, threshold) : threshold;
  const leftovers = LEFTOVERS.map((kind) => ({ ...kind, ...measured(kinds.get(kind)) }))
    .filter(({ category, size }) => size > 0 && size >= least(category));
  const needed = [...kinds].flatMap(([kind, own]) =>
    leftovers.some(({ category }) => category === kind?.category) ? [] : own
  );
  return {
    image,
    size: sumOf(files.sizes),
    layers,
    hidden: hiddenIn(files, layers),
    contents: owners && {
      packages: largest(regular, ({ path }) => owners.get(path)?.name),
      folders: largest(regular, ({ path }) => folderOf(path)),
      files: largest(regular, ({ path }) => path),
      duplicates: duplicatesIn(needed),
      leftovers,
    },
  };
}
