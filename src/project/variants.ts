import { join } from "node:path";
import type { Location, Problem } from "../core/errors.ts";
import { isFile, listDir } from "../core/files.ts";
import { unique } from "../core/text.ts";
import { isTag } from "./names.ts";
import type { Config, VariantSettings } from "./schema/config.ts";
import type { YamlFile } from "./yaml.ts";

const NOT_A_VARIANT = /\.(j2|bak|orig|swp|tmp|linux|containerignore|dockerignore)$/;

/** One flavour of a project's image, with the defaults of `build` filled in. */
export interface Variant extends VariantSettings {
  readonly containerfile: string;
  readonly args: Record<string, string>;
  readonly aliases: string[];
  /** For a Linux image: the tag of the variant whose lists it joins. */
  readonly joins?: string;
  /** Where it is declared, or the Containerfile that implies it. */
  readonly location: Location;
}

/** A config file, validated and as it was read. */
export interface ConfigFile {
  readonly value: Config;
  readonly source?: YamlFile;
}

function complete(settings: VariantSettings, location: Location): Variant {
  return { containerfile: "Containerfile", args: {}, aliases: [], ...settings, location };
}

function listed({ value: config, source }: ConfigFile, warnings: Problem[]): Variant[] {
  const seen = new Set<string>();
  return (config.build?.variants ?? []).flatMap((settings, index) => {
    const location = source!.locate(["build", "variants", index, "tag"]);
    const identity = JSON.stringify(settings);
    if (seen.has(identity)) {
      warnings.push({ message: `the variant ${settings.tag} is repeated, and counts once`, location });
      return [];
    }
    seen.add(identity);
    return [complete(settings, location)];
  });
}

function detected(names: readonly string[], warnings: Problem[]): Variant[] {
  const files = names.filter((name) => /^Containerfile(\.|$)/.test(name) && !NOT_A_VARIANT.test(name));
  return files.flatMap((file) => {
    const tag = file === "Containerfile" ? "latest" : file.slice("Containerfile.".length);
    if (isTag(tag)) return [complete({ tag, containerfile: file, default: file === "Containerfile" }, { file })];
    warnings.push({ message: `gives no variant, because "${tag}" cannot be a tag`, location: { file } });
    return [];
  });
}

/** The listed variants; without any, one for each Containerfile and then the global ones whose file exists. */
export function resolveVariants(
  dir: string,
  sources: { local: ConfigFile; global: ConfigFile; warnings: Problem[]; asGenerated: boolean },
): Variant[] {
  const { local, global, warnings, asGenerated } = sources;
  const { ignore = [], pkg_name, auto_version } = local.value.build ?? {};
  const variants = listed(local, warnings);
  if (variants.length === 0) {
    const isUsable = (name: string): boolean =>
      !ignore.includes(name) && (isFile(join(dir, name)) || (asGenerated && isFile(join(dir, `${name}.j2`))));
    const names = unique(listDir(dir).map((name) => name.replace(/\.j2$/, ""))).sort();
    variants.push(...detected(names.filter(isUsable), warnings));
    for (const extra of listed(global, warnings)) {
      if (isUsable(extra.containerfile) && variants.every(({ tag }) => tag !== extra.tag)) variants.push(extra);
    }
  }
  return variants.map((variant) => ({ pkg_name, auto_version, ...variant }));
}
