import { join } from "node:path";
import type { Privilege } from "../core/child.ts";
import { Semaphore } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { writeFile } from "../core/files.ts";
import { type Finished, run, stdoutOf } from "../core/process.ts";
import type { Session } from "../core/session.ts";
import { timestamp } from "../core/text.ts";
import type { Workspace } from "../core/workspace.ts";

const JAVA_ARCHIVES = ["jar", "war", "ear", "par"].map((ending) => `--skip-files=**/*.${ending}`);

/** A package of some language's ecosystem. */
export interface ScannedPackage {
  /** With its npm scope or Maven group. */
  readonly name: string;
  readonly version?: string;
  readonly purl?: string;
  readonly licenses: readonly string[];
}

interface Component {
  type: string;
  name: string;
  group?: string;
  version?: string;
  purl?: string;
  licenses?: { license?: { id?: string; name?: string }; expression?: string }[];
  components?: Component[];
}

function flatten(components: readonly Component[] = []): Component[] {
  return components.flatMap((component) => [component, ...flatten(component.components)]);
}

/** The packages in trivy's CycloneDX output, of any version from 1.4 on. */
export function parseScan(text: string): ScannedPackage[] {
  let document: { bomFormat?: string; components?: Component[] } | undefined;
  try {
    document = JSON.parse(text);
  } catch {
    // Reported below, like any other output that is no bill of materials.
  }
  if (document?.bomFormat !== "CycloneDX") throw new Failure("trivy printed something other than a CycloneDX document");
  // The other types stand for the files in which packages were found.
  return flatten(document.components).filter(({ type }) => type === "library").map((component) => {
    const { name, group, version, purl, licenses = [] } = component;
    return {
      name: group ? `${group}${purl?.startsWith("pkg:maven/") ? ":" : "/"}${name}` : name,
      version,
      purl,
      licenses: licenses.flatMap(({ license, expression }) => expression ?? license?.id ?? license?.name ?? []),
    };
  });
}

/** Makes a cache with an empty Java index. With it, trivy lists the archives that say what they are. */
async function cacheWithEmptyJavaIndex(workspace: Workspace): Promise<string> {
  const cache = workspace.folder("trivy");
  writeFile(
    join(cache, "java-db/metadata.json"),
    JSON.stringify({ Version: 1, NextUpdate: "2999-01-01T00:00:00Z", DownloadedAt: timestamp() }),
  );
  const { DatabaseSync } = await import("node:sqlite");
  const database = new DatabaseSync(join(cache, "java-db/trivy-java.db"));
  database.exec(
    "CREATE TABLE artifacts (id, group_id, artifact_id); CREATE TABLE indices (artifact_id, version, sha1, archive_type)",
  );
  database.close();
  return cache;
}

/** What trivy found, and which Java archives it could name. */
export interface Scan {
  readonly packages: ScannedPackage[];
  readonly java: "all" | "self-described" | "none";
}

/** One at a time, since trivy locks its cache. */
const turns = new Semaphore(1);

/** Lists the application packages in a folder, or in the image of an OCI layout. No vulnerability database is involved. */
export async function scanFiles(
  where: { folder: string } | { layout: string },
  { session, privilege }: { session: Session; privilege: Privilege },
): Promise<Scan> {
  const subject = "folder" in where ? ["rootfs", where.folder] : ["image", `--input=${where.layout}`];
  const scan = (flags: readonly string[]): Promise<Finished> =>
    turns.run(() =>
      run(["trivy", ...subject, "--quiet", "--format=cyclonedx", "--offline-scan", "--timeout=60m", ...flags], {
        signal: session.signal,
        privilege,
        // Away from the project, whose trivy.yaml could turn on other scanners.
        cwd: session.workspace.dir,
        // Variables, since older versions refuse the flags of the same names.
        env: { TRIVY_SKIP_VERSION_CHECK: "true", TRIVY_DISABLE_TELEMETRY: "true" },
      })
    );
  const packagesIn = (finished: Finished): ScannedPackage[] =>
    parseScan(stdoutOf("scan the image with trivy", finished));
  const first = await scan([]);
  // One Java archive makes trivy fetch its Java index, and without that it lists nothing at all.
  if (first.code === 0 || !/java.?db/i.test(first.tail.join("\n"))) return { packages: packagesIn(first), java: "all" };
  const cache = await cacheWithEmptyJavaIndex(session.workspace);
  const second = await scan([`--cache-dir=${cache}`, "--skip-java-db-update"]);
  if (second.code === 0) return { packages: packagesIn(second), java: "self-described" };
  return { packages: packagesIn(await scan(JAVA_ARCHIVES)), java: "none" };
}
