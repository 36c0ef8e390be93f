import type { Analysis, Layer, Sized, Waste } from "../analyze/analysis.ts";
import { type Block, withContent } from "../core/blocks.ts";
import { formatSize, shortDigest, shortened, sumOf } from "../core/text.ts";

function wasteIn({ hidden, contents }: Analysis): (Waste & { step?: number })[] {
  return [...contents?.leftovers ?? [], ...hidden, ...contents?.duplicates ?? []].sort((a, b) => b.size - a.size);
}

function savingsOf(analysis: Analysis): number {
  return sumOf(wasteIn(analysis).map(({ size }) => size));
}

function sizeTable(title: string, items: readonly Sized[] = []): Block[] {
  return items.length > 0
    ? [{ heading: `Largest ${title.toLowerCase()}s` }, {
      table: [["Size", title], ...items.map(({ name, size }) => [formatSize(size), name])],
    }]
    : [];
}

/** An analysis for people. */
export function analysisBlocks(analysis: Analysis): Block[] {
  const { image, size, layers, contents } = analysis;
  const steps = layers.flatMap(({ digest, size, command }, step) =>
    digest
      ? [[
        String(step),
        formatSize(size),
        shortened(command.replace(/^(\|\d+ (\S+=\S* )*)?\/bin\/sh -c (#\(nop\) )?/, ""), 120),
      ]]
      : []
  );
  const waste = wasteIn(analysis);
  return withContent([
    { heading: `${image} has ${formatSize(size)}` },
    { table: [["Step", "Size", "Command"], ...steps] },
    ...sizeTable("Package", contents?.packages),
    ...sizeTable("Folder", contents?.folders),
    ...sizeTable("File", contents?.files),
    {
      heading: waste.length > 0
        ? `${formatSize(savingsOf(analysis))} could be saved`
        : "Nothing was found that could be saved",
    },
    {
      items: waste.map(({ title, size, step, paths, remedy }) =>
        `${title}${step === undefined ? "" : ` (step ${step})`}: ${formatSize(size)}, such as ${
          paths.slice(0, 2).join(" and ")
        }. ${remedy}`
      ),
    },
  ]);
}

/** The same for programs. It has the keys of the Python tool, and some more. */
export function analysisJson(analysis: Analysis): object {
  const { image, size, layers, hidden, contents } = analysis;
  const sized = (size: number): object => ({ size_bytes: size, size_human: formatSize(size) });
  const named = (items: readonly Sized[] = []): object[] => items.map(({ name, size }) => ({ name, ...sized(size) }));
  const idOf = ({ digest }: Layer): string => digest ? shortDigest(digest).replace("sha256:", "") : "<missing>";
  return {
    image,
    total_size_bytes: size,
    total_size_human: formatSize(size),
    layers: layers.map((layer) => ({
      id: idOf(layer),
      ...sized(layer.size),
      created_by: layer.command,
      comment: layer.comment,
      is_nop: !layer.digest,
    })),
    bloat_items: (contents?.leftovers ?? []).map(({ category, title, size, paths, remedy }) => ({
      category,
      title,
      ...sized(size),
      details: paths,
      recommendation: remedy,
    })),
    zombie_layers: hidden.map(({ step, title, size, paths, remedy }) => ({
      layer_index: step,
      layer_id: idOf(layers[step]!),
      command: layers[step]!.command,
      reason: title,
      ...sized(size),
      paths,
      recommendation: remedy,
    })),
    duplicates: (contents?.duplicates ?? []).map(({ size, paths }) => ({ ...sized(size), paths })),
    packages: named(contents?.packages),
    folders: named(contents?.folders),
    files: named(contents?.files),
    potential_savings_bytes: savingsOf(analysis),
    potential_savings_human: formatSize(savingsOf(analysis)),
    rootfs_audit_available: contents !== undefined,
    error_message: null,
  };
}
