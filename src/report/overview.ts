import { formatSize, unique } from "../core/text.ts";
import { plainText } from "../core/blocks.ts";

/** The project's images in one host's store. */
export interface HostImages {
  readonly host: string;
  readonly platform: string;
  readonly images: readonly {
    readonly tag: string;
    readonly id: string;
    readonly size: number;
    readonly created: string;
    readonly version: string | null;
    readonly test: string;
  }[];
}

/** What `info` tells, under the names that its JSON has. */
export interface Overview {
  readonly image: string;
  readonly title?: string;
  readonly type: string;
  readonly category?: string;
  readonly deprecated:
    | { readonly reason?: string; readonly replacement?: string; readonly sunset_date?: string }
    | null;
  readonly config: string | null;
  readonly architectures: readonly string[];
  readonly annotations: Readonly<Record<string, string>>;
  /** Set for a project without variants. */
  readonly test?: string;
  /** One entry for each variant and architecture. */
  readonly variants: readonly {
    readonly tag: string;
    readonly arch: string;
    readonly containerfile: string;
    readonly default: boolean;
    readonly tags: readonly string[];
    readonly args: Readonly<Record<string, string>>;
    readonly test: string;
  }[];
  readonly hosts: readonly HostImages[];
}

function pairs(values: Readonly<Record<string, string>>): string[] {
  return Object.entries(values).map(([name, value]) => `${name}=${value}`);
}

function hostLines({ host, platform, images }: HostImages): string[] {
  const width = Math.max(...images.map(({ tag }) => tag.length));
  return [
    `Images on ${host} (${platform}):${images.length === 0 ? " none" : ""}`,
    ...images.map(({ tag, size, created, version, test }) =>
      `  ${tag.padEnd(width)}  ${formatSize(size)}  ${created}  ${version ?? "no version"}  ${test}`
    ),
  ];
}

/** The overview for people to read. */
export function overviewText(overview: Overview): string {
  const { title, category, deprecated, test, variants } = overview;
  const annotations = pairs(overview.annotations).join(", ");
  const advice = deprecated && [
    deprecated.reason?.trim().replace(/\.$/, "") || "yes",
    deprecated.replacement && `use ${deprecated.replacement} instead`,
    deprecated.sunset_date && `updates end on ${deprecated.sunset_date}`,
  ];
  return [
    `Image: ${overview.image}`,
    title && `Title: ${title}`,
    advice && `Deprecated: ${plainText(advice.filter(Boolean).join("; "))}`,
    `Type: ${overview.type}${category ? ` (${category})` : ""}`,
    `Config: ${overview.config ?? "none"}`,
    `Architectures: ${overview.architectures.join(", ")}`,
    annotations && `Annotations: ${annotations}`,
    test ? `Test: ${test}` : `Variants: ${unique(variants.map(({ tag }) => tag)).length}`,
    ...variants.flatMap((variant) => [
      `  ${variant.tag} (${variant.arch}) -> ${variant.containerfile}${variant.default ? "  [default]" : ""}`,
      `    tags: ${variant.tags.join(", ")}`,
      `    args: ${pairs(variant.args).join(" ")}`,
      `    test: ${variant.test}`,
    ]),
    ...overview.hosts.flatMap(hostLines),
  ].filter(Boolean).join("\n");
}
