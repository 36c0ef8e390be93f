import { Buffer } from "node:buffer";
import GLUE from "minijinja-js/dist/web/minijinja_js.js" with { type: "text" };
import WASM from "minijinja-js/dist/web/minijinja_js_bg.wasm" with { type: "bytes" };

const MEMORY_SECTION = 5;
const PAGE_BYTES = 2 ** 16;

/** The most memory that the engine may have, in MiB. */
export const TEMPLATE_MEMORY = 64;

/** The part of minijinja's interface that dbuild uses. */
export interface JinjaEnvironment {
  fuel: number;
  enablePyCompat(): void;
  addTemplate(name: string, text: string): void;
  renderTemplate(name: string, variables: unknown): string;
  free(): void;
}

interface Glue {
  initSync(options: { module: WebAssembly.Module }): void;
  Environment: new () => JinjaEnvironment;
}

function readNumber(bytes: Uint8Array, start: number): { value: number; end: number } {
  const end = bytes.findIndex((byte, at) => at >= start && byte < 0x80) + 1;
  return { value: bytes.subarray(start, end).reduceRight((sum, byte) => sum * 0x80 + (byte & 0x7f), 0), end };
}

/** The engine has no setting for memory, so the limit is written into its WebAssembly module. */
function withMemoryLimit(wasm: Uint8Array): Uint8Array<ArrayBuffer> {
  for (let start = 8;;) {
    const size = readNumber(wasm.subarray(start, start + 6), 1);
    const [body, end] = [start + size.end, start + size.end + size.value];
    if (wasm[start] !== MEMORY_SECTION) {
      start = end;
      continue;
    }
    const least = wasm.subarray(body + 2, body + readNumber(wasm.subarray(body, end), 2).end);
    const pages = TEMPLATE_MEMORY * 2 ** 20 / PAGE_BYTES;
    // One memory, with a minimum and a maximum.
    const section = [MEMORY_SECTION, least.length + 4, 1, 1, ...least, pages & 0x7f | 0x80, pages >> 7];
    return Buffer.concat([wasm.subarray(0, start), Uint8Array.from(section), wasm.subarray(end)]);
  }
}

const module = new WebAssembly.Module(withMemoryLimit(WASM));
let engine: Promise<Glue> | undefined;
let generation = 0;

/** The glue code holds its instance in a variable, so a new instance needs a new copy of that code. */
async function load(): Promise<Glue> {
  const glue = await import(`data:text/javascript,${encodeURIComponent(`${GLUE}\n// ${generation++}`)}`) as Glue;
  glue.initSync({ module });
  return glue;
}

/** Does some work in a new environment. An engine that was stopped half-way is not used again. */
export async function withEnvironment<T>(work: (environment: JinjaEnvironment) => T): Promise<T> {
  const used = engine ??= load();
  const { Environment } = await used;
  if (used !== engine) return await withEnvironment(work);
  const environment = new Environment();
  try {
    const result = work(environment);
    environment.free();
    return result;
  } catch (error) {
    engine = undefined;
    // Its finalizer would otherwise call into the broken engine.
    (environment as unknown as { __destroy_into_raw(): void }).__destroy_into_raw();
    throw error;
  }
}
