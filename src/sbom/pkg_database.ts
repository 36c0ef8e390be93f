import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { PackageURL } from "packageurl-js";
import type { Arch } from "../core/arch.ts";
import { Failure, messageOf } from "../core/errors.ts";
import type { ImageFiles } from "../tools/image_files.ts";
import type { Package } from "./inventory.ts";

/** Where pkg keeps what is installed. */
export const PKG_DATABASE = "/var/db/pkg/local.sqlite";

const ANY_LICENSE = "|".charCodeAt(0);

function namesByPackage(database: DatabaseSync, query: string): Map<unknown, string[]> {
  const groups = Map.groupBy(database.prepare(query).all(), (row) => row.package_id);
  return new Map([...groups].map(([id, rows]) => [id, rows.map(({ name }) => String(name)).sort()]));
}

function readPackages(database: DatabaseSync, arch: Arch): Package[] {
  const licenses = namesByPackage(
    database,
    "SELECT package_id, name FROM pkg_licenses JOIN licenses ON id = license_id",
  );
  const dependencies = namesByPackage(database, "SELECT DISTINCT package_id, name FROM deps");
  return database.prepare("SELECT * FROM packages ORDER BY name").all().map((row) => {
    const [name, version] = [String(row.name), String(row.version)];
    const release = /^FreeBSD:(\d+)/i.exec(String(row.arch))?.[1];
    // No purl type is registered for FreeBSD.
    const qualifiers = { os: "freebsd", arch, ...(release && { distro: `freebsd-${release}` }) };
    return {
      name,
      version,
      purl: new PackageURL("generic", undefined, name, version, qualifiers).toString(),
      origin: String(row.origin),
      licenses: licenses.get(row.id) ?? [],
      hasLicenseChoice: row.licenselogic === ANY_LICENSE,
      dependsOn: dependencies.get(row.id) ?? [],
    };
  });
}

/** The FreeBSD packages of an image, base included; undefined when it has no database. `scratch` is an empty folder. */
export async function freebsdPackages(
  files: ImageFiles,
  { arch, scratch }: { arch: Arch; scratch: string },
): Promise<Package[] | undefined> {
  const content = await files.read(PKG_DATABASE);
  if (!content) return undefined;
  // A copy, because SQLite writes beside a database in WAL mode even to read it.
  const copy = join(scratch, "local.sqlite");
  Deno.writeFileSync(copy, content);
  const journal = await files.read(`${PKG_DATABASE}-wal`);
  if (journal) Deno.writeFileSync(`${copy}-wal`, journal);
  let database: DatabaseSync | undefined;
  try {
    database = new DatabaseSync(copy);
    return readPackages(database, arch);
  } catch (error) {
    throw new Failure(`cannot read ${PKG_DATABASE} in the image: ${messageOf(error)}`);
  } finally {
    database?.close();
    Deno.removeSync(scratch, { recursive: true });
  }
}
