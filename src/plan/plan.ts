import { resolve } from "node:path";
import { type Arch, parseArch } from "../core/arch.ts";
import { Failure, Failures } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import { isNameComponent } from "../project/names.ts";
import type { Project } from "../project/project.ts";
import type { Registry } from "../project/registry.ts";
import type { Variant } from "../project/variants.ts";
import { archSuffix, fixedTags, tagCollisions } from "./tags.ts";

/** One image to make: a variant for an architecture. */
export interface Target {
  readonly variant: Variant;
  readonly arch: Arch;
  /** Its name in messages: `:pkg`, or `:pkg (aarch64)`. */
  readonly label: string;
  /** What follows each of its tags in the registry. */
  readonly suffix: string;
  /** Its name in the local store. */
  readonly buildRef: string;
  readonly buildArgs: Readonly<Record<string, string>>;
  /** The names of those that the command line gave. Nothing that is published may derive from their values. */
  readonly givenArgs: readonly string[];
  /** Set during a build that passes `UPSTREAM_VERSION` by itself. It is no part of the source. */
  readonly upstreamVersion?: string;
  /** `host:container` folders to mount during the build. */
  readonly cacheVolumes: readonly string[];
}

/** What a command works on. It is pure data. */
export interface Plan {
  readonly project: Project;
  readonly registry: Registry;
  /** Registry and image name, without a tag. */
  readonly repository: string;
  readonly variants: readonly Variant[];
  readonly targets: readonly Target[];
  /** Whether targets are left out because their published images are current. */
  readonly isPartial?: boolean;
}

/** A target, with the plan that it belongs to. */
export interface PlannedTarget {
  readonly plan: Plan;
  readonly target: Target;
}

/** The variants named by `tags`, or all of them, once it is sure that no two claim one tag. */
export function selectVariants({ variants }: Project, tags: readonly string[]): Variant[] {
  const collisions = tagCollisions(variants.map((variant) => ({ variant, tags: fixedTags(variant) })));
  if (collisions.length > 0) throw new Failures(collisions);
  const known = variants.map(({ tag }) => tag);
  const unknown = tags.find((tag) => !known.includes(tag));
  if (unknown !== undefined) {
    throw new Failure(`there is no variant "${unknown}"; this project has ${known.join(", ") || "none"}`);
  }
  return variants.filter(({ tag }) => tags.length === 0 || tags.includes(tag));
}

/** What one host builds unless told otherwise: its own architecture if that is declared, else the first. */
export function defaultArch({ architectures }: Project, hostArch: Arch): Arch {
  return architectures.includes(hostArch) ? hostArch : architectures[0] ?? hostArch;
}

function buildArgs(project: Project, { variant, arch }: Pick<Target, "variant" | "arch">): Record<string, string> {
  const forArch = Object.entries(variant.arch_args ?? {}).find(([name]) => parseArch(name) === arch)?.[1];
  return {
    ...(project.pkgCacheUrl && { PKG_CACHE_URL: project.pkgCacheUrl }),
    ...(variant.pkg_name && { PKG_NAME: variant.pkg_name }),
    ...variant.args,
    ...forArch,
    FREEBSD_ARCH: arch,
  };
}

function cacheVolumes({ dir }: Project, { cache_dirs = [], cache_prefix = "/var/cache/dbuild" }: Variant): string[] {
  return cache_dirs.map((entry) => entry.replace(/^[^:]+/, (folder) => resolve(dir, cache_prefix, folder)));
}

/** Turns a project and a selection into targets. */
export function makePlan(
  project: Project,
  selection: {
    registry: Registry;
    variants: readonly string[];
    architectures: readonly Arch[];
    buildArgs?: Target["buildArgs"];
  },
): Plan {
  if (!isNameComponent(project.name)) {
    throw new Failure(
      `the folder's name "${project.name}" is the image's name, and a registry would refuse it; ` +
        "set build.name or rename the folder, using letters and digits with . _ or - between them",
    );
  }
  const repository = `${selection.registry.prefix}/${project.name}`;
  const variants = selectVariants(project, selection.variants);
  const targets = variants.flatMap((variant) =>
    selection.architectures.map((arch): Target => {
      const suffix = archSuffix(arch, project);
      return {
        variant,
        arch,
        label: suffix ? `:${variant.tag} (${arch})` : `:${variant.tag}`,
        suffix,
        buildRef: `${repository}:build-${variant.tag}`,
        buildArgs: { ...buildArgs(project, { variant, arch }), ...selection.buildArgs },
        givenArgs: Object.keys(selection.buildArgs ?? {}),
        cacheVolumes: cacheVolumes(project, variant),
      };
    })
  );
  return { project, registry: selection.registry, repository, variants, targets };
}

/** A plan with only some of its targets. */
export function narrowed(plan: Plan, targets: readonly Target[]): Plan {
  return { ...plan, targets, variants: unique(targets.map(({ variant }) => variant)) };
}

/** The same variant for an architecture, with the same arguments from the command line. */
export function forArch({ plan: { project, registry }, target }: PlannedTarget, arch: Arch): Target {
  if (arch === target.arch) return target;
  const buildArgs = Object.fromEntries(target.givenArgs.map((name) => [name, target.buildArgs[name]!]));
  return makePlan(project, { registry, variants: [target.variant.tag], architectures: [arch], buildArgs }).targets[0]!;
}
