// What the names of files say about them.
import { basename } from "node:path";

const VOLATILE =
  /(?<![a-z])(caches?|logs?|te?mp|run|backups?|thumb(nail)?s?|crash(es)?|pids?|locks?|sock(et)?s?|pycache)(?![a-z])|\.cit-puid-marker$/i;
const DATABASE = /\.(db|sqlite\d?|s3db|[rmlk]db|duckdb|bolt|aof)$|^(PG_VERSION|ibdata1|WiredTiger)$/i;
const DATA_FOLDER = /^\/(config|data|srv|var\/(db|lib))\/|\/\w*data\w*\//;
/** The system's own records, which any start may write. */
const SYSTEM = /^\/(dev|proc|sys|etc|run|var\/(run|db\/(pkg|entropy|services\.db)|lib\/(nginx|php)))(\/|$)/;

/** Whether an app can do without a file, as it can without its caches and logs. */
export function isVolatile(path: string): boolean {
  return VOLATILE.test(path);
}

/** Whether a file is, by its name, a database or the heart of one. */
export function isDatabase(path: string): boolean {
  return DATABASE.test(basename(path));
}

/** Those of the paths that an app has added outside its volumes which look like its data. */
export function strayData(added: readonly string[], volumes: readonly string[]): string[] {
  const folders = new Set(added.map((path) => path.replace(/\/[^/]*$/, "")));
  return added.filter((path) =>
    !folders.has(path) && !SYSTEM.test(path) &&
    !volumes.some((volume) => `${volume}/`.startsWith(`${path}/`) || path.startsWith(`${volume}/`))
  )
    .filter((path) => isDatabase(path) ? !/cache/i.test(path) : DATA_FOLDER.test(path) && !isVolatile(path))
    .sort((a, b) => Number(isDatabase(b)) - Number(isDatabase(a)));
}
