import type { Arch } from "../core/arch.ts";
import { unique } from "../core/text.ts";
import type { Project } from "../project/project.ts";
import type { Variant } from "../project/variants.ts";
import { selectVariants } from "./plan.ts";
import { archSuffix, fixedTags } from "./tags.ts";

/** One CI job: a variant for an architecture. */
interface MatrixEntry {
  readonly tag: string;
  readonly containerfile: string;
  readonly arch: Arch;
  readonly args: Readonly<Record<string, string>>;
  readonly aliases: readonly string[];
  readonly auto_version: boolean;
  /** Only a Linux image has it. */
  readonly os?: "linux";
}

/** The job of one variant and architecture. */
export function matrixEntry(variant: Variant, arch: Arch): MatrixEntry {
  const { tag, containerfile, args, aliases, auto_version = false, joins } = variant;
  return { tag: joins ?? tag, containerfile, arch, args, aliases, auto_version, ...joins && { os: "linux" } };
}

/** The jobs of a project, by variant and then by architecture. */
export function buildMatrix(project: Project, selection: { variants: readonly string[]; arch?: Arch }): MatrixEntry[] {
  const architectures = selection.arch ? [selection.arch] : project.architectures;
  return selectVariants(project, selection.variants).flatMap((variant) =>
    architectures.map((arch) => matrixEntry(variant, arch))
  );
}

/** A job with what it needs to start its FreeBSD VM. */
export function githubEntry(project: Project, entry: MatrixEntry): MatrixEntry & Record<string, unknown> {
  return {
    ...entry,
    type: project.type,
    arch_suffix: (entry.os ? "-linux" : "") + archSuffix(entry.arch, project),
    vm_arch: entry.arch === "amd64" ? "" : entry.arch,
    vm_sync: entry.arch === "riscv64" ? "scp" : "rsync",
  };
}

/** The matrix of such jobs, and the other step outputs that workflows read. */
export function githubOutputs(
  project: Project,
  entries: readonly MatrixEntry[],
): { matrix: { include: object[] } } & Record<string, unknown> {
  const include = entries.map((entry) => githubEntry(project, entry));
  return {
    matrix: { include },
    has_targets: include.length > 0,
    compose_only: include.length === 0 && project.cit.compose === true && !project.isLinux,
    architectures: unique(entries.map(({ arch }) => arch)).sort(),
    declared_architectures: project.architectures,
    multi_arch: include.length > 0 && project.architectures.length > 1,
    manifest_tags: unique(project.variants.flatMap(fixedTags)).join(" "),
  };
}
