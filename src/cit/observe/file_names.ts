// What the names of files say about them.

const VOLATILE =
  /(?<![a-z])(caches?|logs?|te?mp|run|backups?|thumb(nail)?s?|crash(es)?|pids?|locks?|sock(et)?s?|pycache)(?![a-z])|\.cit-puid-marker$/i;
const DATABASE = /\.(db|sqlite\d?|s3db|[rmlk]db|duckdb|bolt|aof)$|(^|\/)(PG_VERSION|ibdata1|WiredTiger)$/i;
/** The last names are those of s6's logs. */
const SCRATCH =
  /(?<![a-z])(wal|shm|journals?|stats?|segments?|checkpoints?|sessions?|queues?|spool|manifest|chunks?)(?![a-z])|\.(sst|ldb|vlog|mem|bak|old|swp)$|\/(current|@[\da-f]+\.[su])$/i;
const DERIVED = /(?<![a-z])(index(e[sr]|ers)?|search|fts|geo(ip|lite)\d?)(?![a-z])/i;
const SET_UP =
  /(?<![a-z])(keys?|secrets?|tokens?|passwords?|certs?|ssl|tls|ssh|config|settings|first|init(ial)?|setup|readme|version)(?![a-z])[^/]*$|\.(pem|crt|pub|conf|cfg|cnf|ini|toml|ya?ml|env|opts|sample|example|dist|sh|py|php|js|css|html|so)$|\/\.[^/]*$/i;
const DATA_FOLDER = /^\/(config|data|srv|var\/(db|lib))\/|\/\w*data\w*\//;
/** The system's own records, which any start may write. */
const SYSTEM = /^\/(dev|proc|sys|etc|run|var\/(run|db\/(pkg|entropy|services\.db)|lib\/(nginx|php)))(\/|$)/;

/** Whether an app can do without a file, as it can without its caches and logs. */
export function isVolatile(path: string): boolean {
  return VOLATILE.test(path);
}

/** Whether a file is, by its name, a database or the heart of one. */
export function isDatabase(path: string): boolean {
  return DATABASE.test(path);
}

/** Whether an app deletes or merges a file in the usual course of its work. */
export function isScratch(path: string): boolean {
  return SCRATCH.test(path);
}

/** Whether a start can make a file anew at no loss, as it can an index, a key, its settings or its own code. */
export function isReplaceable(path: string): boolean {
  return DERIVED.test(path) || (!isDatabase(path) && SET_UP.test(path));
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
