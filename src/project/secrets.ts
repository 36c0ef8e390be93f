// Which values are secrets, and whether a build can get at them.

import { basename, dirname, join } from "node:path";
import { SECRET_VARIABLES } from "../ci/detect.ts";
import { forEachChunk, isFile } from "../core/files.ts";
import { type Secret, SecretSearch } from "../core/secret_search.ts";
import { knownCredentials } from "../core/secrets.ts";
import { env } from "../core/system.ts";
import { textAtCommit } from "../tools/git.ts";
import type { BuildInputs } from "./inputs.ts";
import { filesAmong, sourceEntries, type SourceEntry } from "./sources.ts";
import { parseEnvFile } from "./variables.ts";

// A match stops a release, so these are narrower than the names whose values are masked.
const SECRET_NAME = /(TOKEN|SECRET|PASSW(OR)?D|PASSPHRASE|CREDENTIALS?)(_|$)|(^|_)(PASS|PWD|PAT|AUTH|(API)?KEY)$/i;
const PUBLIC_NAME =
  /_(UR[LI]|FILE|PATH|DIR|NAME|ID|VERSION|TAG|REF|REV|BRANCH|COMMIT|SHA\d*|CHECKSUM|HASH)$|(^|_)(PUB(LIC|LISHABLE)?|GPG|PGP|CACHE)_KEY$/i;
const ISSUED_TOKEN = /^(gh[opsur]_|github_pat_|glpat-|npm_|dckr_pat_)[\w-]{20,}$/;
const PLACEHOLDER = /change.?(me|this|it)|placeholder|^(example|dummy|your|undefined)|^(\$\{|\{\{|<|\$[a-z_]+$)/i;
/** A word or a run of the alphabet, which other files may have too. */
const COMMON_TEXT = /^([A-Z]?[a-z]{1,15}|0?1234567890?(abcdef)?|password\d*)$/;
const VERSION_OR_PLACE = /^v?\d+(\.\d+)+([-+_,][\w.]+)?$|^\.?(\/[a-z\d_.-]+)+$|^https?:\/\/[^@?]*$/;
/** Some hosts take a token in the place of the user, and no user has so long a name. */
const LOGIN_IN_URL = /(?<=:\/\/)(?:[^\s/:@]*:([^\s/@]+)|(\w{32,}))@/g;

const ENV_FILE = /(^|\/)(\.env\.[^/]+|[^/]*\.env)$/;
const PUBLIC_ENV_FILE = /\.(example|sample|template|dist)$|(^|\/)(node_modules|site-packages|vendor)\//;
const GIT_CONFIG = /(^|\/)(\.git\/(modules\/.+\/)?config|\.gitconfig|\.git-credentials)$/;
const ARCHIVE = /\.(t?gz|t?bz2?|t?xz|t?zst|zip)$/;

/** Whether finding a value means something. A short or trivial one is in some file by chance. */
function isTelling(value: string): boolean {
  return value.length >= 10 && new Set(value).size > 4 && !PLACEHOLDER.test(value);
}

/** The secrets in a build argument, or in a variable of an `.env` file. */
export function secretsInVariable(name: string, value: string): string[] {
  const logins = [...value.matchAll(LOGIN_IN_URL)].map(([, password, token]) => password ?? token!);
  const isNamedSecret = SECRET_NAME.test(name) && !PUBLIC_NAME.test(name) && !VERSION_OR_PLACE.test(value);
  // Keys of one kind share their frame and their first line, so a line from the middle stands for the key.
  const lines = value.trim().split(/\r?\n|\\n/);
  const own = isNamedSecret || ISSUED_TOKEN.test(value) ? [lines[Math.floor(lines.length / 2)]!.trim()] : [];
  return [
    ...own.filter(isTelling).map((text) => COMMON_TEXT.test(text) ? `${name}=${text}` : text),
    ...logins.filter(isTelling).map((text) => COMMON_TEXT.test(text) ? `:${text}@` : text),
  ];
}

/** The logins in a config file of git: those in addresses, and the header that `actions/checkout` leaves. */
export function loginsInGitConfig(text: string): string[] {
  const inUrls = [...text.matchAll(LOGIN_IN_URL)].filter(([, password = ""]) => !PLACEHOLDER.test(password));
  const inHeaders = [...text.matchAll(/^\s*extraheader\s*=\s*"?(?:authorization|[\w-]*token):.*?([^\s":]+)"?\s*$/gim)];
  return [...inUrls.map(([login]) => `://${login}`), ...inHeaders.map(([, login]) => login!).filter(isTelling)];
}

/** The secrets in this run's environment. */
export function environmentSecrets(): Secret[] {
  const variables = SECRET_VARIABLES.map((name) => ({ name, value: env(name)?.trim() ?? "" }));
  return variables.filter(({ value }) => isTelling(value));
}

/** Those, and all other credentials that the run has come across. */
export function runSecrets(): Secret[] {
  const others = knownCredentials().filter(isTelling);
  return [...environmentSecrets(), ...others.map((value) => ({ name: "a credential of this run", value }))];
}

/** The secrets among some arguments of the command line. */
export function argumentSecrets(args: readonly (readonly [name: string, value: string])[]): Secret[] {
  return args.flatMap(([name, text]) =>
    secretsInVariable(name, text).map((value) => ({ name: `--build-arg ${name}`, value }))
  );
}

/** The secrets that some files of a checkout have, and its repository has not. */
async function checkoutSecrets(dir: string, paths: readonly string[]): Promise<Secret[]> {
  const secrets: Secret[] = [];
  let known = "";
  for (const path of paths.filter((path) => ENV_FILE.test(path) || GIT_CONFIG.test(path))) {
    const file = join(dir, path);
    // The build says what is wrong with a file that cannot be read.
    const text = isFile(file) ? new TextDecoder().decode(await Deno.readFile(file).catch(() => undefined)) : "";
    if (GIT_CONFIG.test(path)) {
      secrets.push(...loginsInGitConfig(text).map((value) => ({ name: `the login of ${path}`, value })));
      continue;
    }
    // Without a commit, this reads git's index.
    known += PUBLIC_ENV_FILE.test(path)
      ? text
      : await textAtCommit(dirname(file), { commit: "", path: basename(file) }) ?? "";
    for (const [name, given = ""] of Object.entries(parseEnvFile(text))) {
      const what = `the untracked ${name} of ${path}`;
      secrets.push(...secretsInVariable(name, given).map((value) => ({ name: what, value })));
    }
  }
  return secrets.filter(({ value }) => !known.includes(value));
}

async function mayHold(dir: string, entry: SourceEntry, search: SecretSearch): Promise<boolean> {
  const path = join(dir, entry.path);
  if (entry.isUnreadable || search.inText(entry.path)) return true;
  if (!entry.isFile) return entry.isSymlink && !!search.inText(Deno.readLinkSync(path));
  if (ARCHIVE.test(path)) return true;
  const next = search.start();
  let found: Secret | undefined;
  await forEachChunk(path, (chunk) => found = next(chunk));
  return found !== undefined;
}

/** What to look for in an image. */
export interface Sought {
  readonly search: SecretSearch;
  /** Whether the build could get at any of it. If not, its layers need not be read. */
  readonly isInReach: boolean;
}

function allSources(inputs: BuildInputs): SourceEntry[] {
  return sourceEntries(inputs, { withByproducts: true });
}

/** The secrets that a build's arguments and sources bring. */
export async function buildSecrets(inputs: BuildInputs, entries = allSources(inputs)): Promise<Secret[]> {
  const given = Object.entries(inputs.args).filter(([name]) => inputs.given.includes(name));
  return [...argumentSecrets(given), ...await checkoutSecrets(inputs.dir, filesAmong(entries).map(({ path }) => path))];
}

/** What to look for in the image of a build. It `isOpen` if it mounts a secret or a folder of the host. */
export async function soughtIn(inputs: BuildInputs, { isOpen }: { isOpen: boolean }): Promise<Sought> {
  const entries = allSources(inputs);
  const own = await buildSecrets(inputs, entries);
  const search = new SecretSearch([...own, ...runSecrets()]);
  if (search.secrets.length === 0) return { search, isInReach: false };
  let isInReach = isOpen || own.length > 0 ||
    !!search.inText([inputs.parsed.text, ...Object.values(inputs.args)].join());
  for (const entry of entries) isInReach ||= await mayHold(inputs.dir, entry, search).catch(() => true);
  return { search, isInReach };
}
