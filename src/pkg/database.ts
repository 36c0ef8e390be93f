import { DatabaseSync } from "node:sqlite";

/** Where pkg keeps what is installed. */
export const PKG_DATABASE = "/var/db/pkg/local.sqlite";

const ANY_LICENSE = "|".charCodeAt(0);

/** A package as pkg's own database describes it. */
export interface Installed {
  readonly name: string;
  readonly version: string;
  /** The port that it comes from. */
  readonly origin: string;
  /** Such as `FreeBSD:15:amd64`. */
  readonly abi: string;
  readonly licenses: readonly string[];
  /** Whether any one of its licences may be chosen. Otherwise all of them apply. */
  readonly hasLicenseChoice: boolean;
  /** The names of the packages that it needs. */
  readonly dependsOn: readonly string[];
  /** The name of the repository that it came from. A package from `pkg add` has none. */
  readonly repository?: string;
}

function has(database: DatabaseSync, type: "table" | "view", name: string): boolean {
  return !!database.prepare("SELECT 1 FROM sqlite_master WHERE type = ? AND lower(name) = ?").get(type, name);
}

function namesByPackage(database: DatabaseSync, query: string): Map<unknown, string[]> {
  const groups = Map.groupBy(database.prepare(query).all(), (row) => row.package_id);
  return new Map([...groups].map(([id, rows]) => [id, rows.map(({ name }) => String(name)).sort()]));
}

function repositoriesByPackage(database: DatabaseSync): Map<unknown, string[]> {
  if (!has(database, "table", "pkg_annotation")) return new Map();
  return namesByPackage(
    database,
    `SELECT package_id, value.annotation AS name FROM pkg_annotation
     JOIN annotation AS tag ON tag.annotation_id = tag_id JOIN annotation AS value ON value.annotation_id = value_id
     WHERE tag.annotation = 'repository' AND value.annotation != 'unknown-repository'`,
  );
}

/** The packages in a copy of pkg's database. SQLite may write beside the file. */
export function readInstalled(path: string): Installed[] {
  using database = new DatabaseSync(path);
  // A view could make a query run for ever, and pkg's schema has none under these names.
  const tables = ["packages", "licenses", "pkg_licenses", "deps", "annotation", "pkg_annotation"];
  if (tables.some((name) => has(database, "view", name))) throw new Error("it has a view in place of a table");
  const licenses = namesByPackage(
    database,
    "SELECT package_id, name FROM pkg_licenses JOIN licenses ON id = license_id",
  );
  const dependencies = namesByPackage(database, "SELECT DISTINCT package_id, name FROM deps");
  const repositories = repositoriesByPackage(database);
  return database.prepare("SELECT * FROM packages ORDER BY name").all().map((row) => ({
    name: String(row.name),
    version: String(row.version),
    origin: String(row.origin),
    abi: String(row.arch),
    licenses: licenses.get(row.id) ?? [],
    hasLicenseChoice: row.licenselogic === ANY_LICENSE,
    dependsOn: dependencies.get(row.id) ?? [],
    repository: repositories.get(row.id)?.[0],
  }));
}

/** The package that owns a file. */
export interface FileOwner extends Pick<Installed, "name" | "origin"> {
  /** In seconds since 1970, or infinite if that is unknown. */
  readonly installed: number;
}

/** The owner of each installed file in a copy of pkg's database, by path. */
export function readOwners(path: string): Map<string, FileOwner> {
  using database = new DatabaseSync(path);
  if (!has(database, "table", "packages") || !has(database, "table", "files")) return new Map();
  const packages = new Map(
    database.prepare("SELECT * FROM packages").all().map(({ id, name, origin, time }) => [
      id,
      { name: String(name), origin: String(origin), installed: Number(time) || Infinity },
    ]),
  );
  const owners = new Map<string, FileOwner>();
  for (const row of database.prepare("SELECT path, package_id FROM files").iterate()) {
    const owner = packages.get(row.package_id);
    if (owner) owners.set(String(row.path), owner);
  }
  return owners;
}

/** The folders that packages have made with a mode or an owner of their own. */
export function readFolders(path: string): string[] {
  using database = new DatabaseSync(path);
  if (!has(database, "table", "directories")) return [];
  return database.prepare("SELECT path FROM directories").all().map((row) => String(row.path).replace(/\/$/, ""));
}
