import { join } from "node:path";
import FETCH from "../../templates/pipelines/fetch.sh" with { type: "text" };
import GITHUB from "../../templates/pipelines/github.yaml" with { type: "text" };
import GITLAB from "../../templates/pipelines/gitlab.yaml" with { type: "text" };
import WOODPECKER from "../../templates/pipelines/woodpecker.yaml" with { type: "text" };
import { Failure } from "../core/errors.ts";
import { isFile, readText } from "../core/files.ts";
import { recordedUrl } from "../core/launcher.ts";
import { log } from "../core/log.ts";
import { env } from "../core/system.ts";

const PIPELINES = {
  github: { path: ".github/workflows/build.yaml", template: GITHUB },
  woodpecker: { path: ".woodpecker.yaml", template: WOODPECKER },
  gitlab: { path: ".gitlab-ci.yml", template: GITLAB },
};

/** A CI system that `init` can write a pipeline for. */
export type PipelineName = keyof typeof PIPELINES;

function downloadUrl(): string {
  const url = (env("DBUILD_URL") ?? recordedUrl() ?? "").replace(/\/+$/, "");
  // These characters mean nothing to YAML, a shell or any of the CI systems. A password must not be committed.
  if (url && !/^https?:\/\/[\w.:[\]-]+(\/[\w.~%+/-]*)?$/.test(url)) {
    throw new Failure("DBUILD_URL must be a plain http or https address of a folder, with no password or query");
  }
  if (!url) {
    log.warn("dbuild does not know where it can be downloaded; set DBUILD_URL in the pipeline before it first runs");
  }
  return url;
}

/** No image is built from these, so a commit that changes nothing else must not restart every user's container. */
const UNBUILT_PATHS = [
  "README.md",
  "README.j2",
  "LICENSE",
  "sbom.json",
  "appjail/**",
  ".daemonless/logo*",
  ".daemonless/screenshots/**",
];

/**
 * The pipeline files, by path. They are not Jinja, whose braces GitHub uses too. A line that ends in `# @NAME@` stays
 * only if that holds, and so do the lines between `# @IF NAME@` and `# @END@`.
 */
export function pipelineFiles(
  names: readonly PipelineName[],
  { dir, isLinux, isSigned }: { dir: string; isLinux: boolean; isSigned: boolean },
): Record<string, string> {
  const url = names.length > 0 ? downloadUrl() : "";
  const holds: Record<string, boolean> = {
    LFS: /\bfilter=lfs\b/.test(readText(join(dir, ".gitattributes")) ?? ""),
    SUBMODULES: isFile(join(dir, ".gitmodules")),
    SIGNED: isSigned,
    UNSIGNED: !isSigned,
    LINUX: isLinux,
    FREEBSD: !isLinux,
  };
  return Object.fromEntries(names.map((name) => {
    const { path, template } = PIPELINES[name];
    const text = template
      .replace(/^ *# @IF (\w+)@\n([^]*?)^ *# @END@\n/gm, (_, need: string, lines: string) => holds[need] ? lines : "")
      .replace(/^(.*) # @(\w+)@\n/gm, (_, line: string, need: string) => holds[need] ? `${line}\n` : "")
      .replace(/^( *)@FETCH@/gm, (_, indent: string) => FETCH.trimEnd().replace(/^/gm, indent))
      .replaceAll("@UNBUILT@", UNBUILT_PATHS.map((path) => `"${path}"`).join(", "))
      .replaceAll("@UNBUILT_PATHSPECS@", UNBUILT_PATHS.map((path) => `':!${path}'`).join(" "))
      .replaceAll("@URL@", url);
    return [path, text];
  }));
}
