import { toJson } from "../core/log.ts";
import { maskCredentials } from "../core/secrets.ts";
import { cycloneDx } from "./cyclonedx.ts";
import type { Sbom } from "../inventory/inventory.ts";
import { spdx } from "./spdx.ts";
import { daemonlessSummary } from "./summary.ts";

const FORMATS = {
  daemonless: { ending: "sbom", render: daemonlessSummary },
  cyclonedx: { ending: "cyclonedx", render: cycloneDx },
  spdx: { ending: "spdx", render: spdx },
};

/** A format that can be asked for by name. */
export type SbomFormat = keyof typeof FORMATS;

/** The SBOM files of an image, by name. With no format named it is one CycloneDX file, called `…-sbom.json`. */
export function sbomDocuments(sbom: Sbom, formats: readonly SbomFormat[]): Record<string, string> {
  const named = formats.map((format) => FORMATS[format]);
  const wanted = named.length > 0 ? named : [{ ending: "sbom", render: cycloneDx }];
  const nameOf = (ending: string): string => `${sbom.name}-${sbom.tag}-${ending}.json`;
  const files = wanted.map(({ ending, render }) => [nameOf(ending), toJson(render(sbom), maskCredentials)]);
  return Object.fromEntries(files);
}
