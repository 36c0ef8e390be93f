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
  const wanted = formats.length > 0
    ? formats.map((format) => FORMATS[format])
    : [{ ending: "sbom", render: cycloneDx }];
  return Object.fromEntries(
    wanted.map((
      { ending, render },
    ) => [`${sbom.name}-${sbom.tag}-${ending}.json`, toJson(render(sbom), maskCredentials)]),
  );
}
