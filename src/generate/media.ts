// The logo and the gallery, which the catalogues show.
import { fileTypeFromBuffer } from "file-type";
import { Buffer } from "node:buffer";
import { basename, extname, join } from "node:path";
import { Failure } from "../core/errors.ts";
import { isFile, listDir, remove, stat, writeFile } from "../core/files.ts";
import { download, showUrl, trustingClient, withHttpRetries } from "../core/http.ts";
import { log, print } from "../core/log.ts";
import { listChoices } from "../core/text.ts";
import { GALLERY } from "../project/locate.ts";

const LARGEST = 50 * 2 ** 20;
const SILENCE_MS = 30_000;

const LOGO_TYPES = ["svg", "png"];
const GALLERY_TYPES = ["png", "jpg", "gif", "webp", "avif", "svg", "bmp", "tif", "mp4", "webm", "ogv", "mov"];
const SVG = /^\ufeff?(\s|<\?xml[^>]*>|<!--[^]*?-->|<!DOCTYPE svg[^>[]*(\[[^\]]*\])?\s*>)*<svg[\s>]/;

/** Where a file goes, and what may stop that. */
interface Destination {
  readonly dir: string;
  readonly signal: AbortSignal;
}

/** The address of the file itself, where GitHub would show a page around it. */
export function rawAddress(source: string): URL {
  const url = URL.parse(
    source.replace(/^https:\/\/github\.com\/([^/]+\/[^/]+)\/blob\//, "https://raw.githubusercontent.com/$1/"),
  );
  if (url && /^https?:$/.test(url.protocol)) return url;
  throw new Failure(`"${source}" is not an http or https address`);
}

async function fetchBytes(url: URL, signal: AbortSignal): Promise<Uint8Array> {
  const options = { signal, limit: LARGEST, silenceMs: SILENCE_MS, client: trustingClient() };
  const answer = await withHttpRetries(() => download(url, options), { action: `read ${showUrl(url)}`, signal });
  if (!answer.ok) throw new Failure(`cannot read ${showUrl(url)}: HTTP ${answer.status}`);
  return answer.body;
}

function readBytes(path: string): Uint8Array {
  if (!isFile(path)) throw new Failure(`there is no file ${path}`);
  if (stat(path)!.size > LARGEST) throw new Failure(`${path} is larger than the limit of 50 MiB`);
  return Deno.readFileSync(path);
}

/** The ending that a file's content calls for. Its name and its server may say otherwise. */
async function endingOf(
  bytes: Uint8Array,
  { name, types }: { name: string; types: readonly string[] },
): Promise<string> {
  const isSvg = SVG.test(new TextDecoder().decode(bytes.subarray(0, 8192)));
  const found = isSvg ? "svg" : (await fileTypeFromBuffer(bytes))?.ext.replace("apng", "png");
  if (found && types.includes(found)) return found;
  throw new Failure(`${name} is ${found ? `a ${found} file` : "not a picture"}; use ${listChoices(types)}`);
}

/** Stores a file, or the one at an address, as the logo, in place of any earlier one. */
export async function saveLogo(
  source: string,
  { dir, signal, isDark }: Destination & { isDark: boolean },
): Promise<void> {
  const url = /^\w+:\/\//.test(source) ? rawAddress(source) : undefined;
  const bytes = url ? await fetchBytes(url, signal) : readBytes(source);
  const ending = await endingOf(bytes, { name: url ? showUrl(url) : source, types: LOGO_TYPES });
  const fileFor = (type: string): string => `.daemonless/logo${isDark ? "-dark" : ""}.${type}`;
  writeFile(join(dir, fileFor(ending)), bytes, { mode: 0o644 });
  for (const other of LOGO_TYPES.filter((type) => type !== ending)) remove(join(dir, fileFor(other)));
  print(fileFor(ending));
}

/** Adds the picture or video at an address to the gallery, unless it is there. No file is replaced. */
export async function saveScreenshot(address: string, { dir, signal }: Destination): Promise<void> {
  const url = rawAddress(address);
  const bytes = await fetchBytes(url, signal);
  const ending = await endingOf(bytes, { name: showUrl(url), types: GALLERY_TYPES });
  const names = listDir(join(dir, GALLERY)).filter((name) => isFile(join(dir, GALLERY, name)));
  const twin = names.find((name) => Buffer.compare(Deno.readFileSync(join(dir, GALLERY, name)), bytes) === 0);
  if (twin) return log.info(`skipping ${showUrl(url)}: it is ${GALLERY}/${twin}`);
  const given = basename(url.pathname, extname(url.pathname));
  const stem = given.replace(/%\w\w|[^\w.-]/g, "_").replace(/^\.+/, "").slice(0, 100) || "screenshot";
  let name = `${stem}.${ending}`;
  for (let number = 2; stat(join(dir, GALLERY, name)); number++) name = `${stem}_${number}.${ending}`;
  writeFile(join(dir, GALLERY, name), bytes, { mode: 0o644 });
  print(`${GALLERY}/${name}`);
}
