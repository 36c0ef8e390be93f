import type { Privilege } from "../core/child.ts";
import { Failure } from "../core/errors.ts";
import { type Finished, run, stdoutOf } from "../core/process.ts";
import type { Session } from "../core/session.ts";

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

/** Lists the application packages in a folder. No vulnerability database is involved. */
export async function scanRootfs(
  folder: string,
  { session, privilege }: { session: Session; privilege: Privilege },
): Promise<{ packages: ScannedPackage[]; skippedJava: boolean }> {
  const scan = (flags: readonly string[]): Promise<Finished> =>
    run(["trivy", "rootfs", "--quiet", "--format=cyclonedx", "--offline-scan", "--timeout=60m", ...flags, folder], {
      signal: session.signal,
      privilege,
      // Away from the project, whose trivy.yaml could turn on other scanners.
      cwd: session.workspace.dir,
      // Variables, since older versions refuse the flags of the same names.
      env: { TRIVY_SKIP_VERSION_CHECK: "true", TRIVY_DISABLE_TELEMETRY: "true" },
    });
  const first = await scan([]);
  // One Java archive makes trivy fetch its Java index, and without that it lists nothing at all.
  const skippedJava = first.code !== 0 && /java.?db/i.test(first.tail.join("\n"));
  const output = stdoutOf("scan the image with trivy", skippedJava ? await scan(JAVA_ARCHIVES) : first);
  return { packages: parseScan(output), skippedJava };
}
