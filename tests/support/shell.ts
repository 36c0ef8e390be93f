import assert from "node:assert/strict";
import { join } from "node:path";

export const ROOT = join(import.meta.dirname, "../..");
export const DBUILD = join(ROOT, "dist/dbuild");
export const DATA = Deno.env.get("DBUILD_TEST_DATA") || undefined;

// Not a measure of speed: it turns a hang into a failure. Tests of "at once" set `wait` far beyond it.
const HANG_MS = 150_000;

/** Waits until `condition` holds. */
export async function eventually(condition, what = condition.toString()) {
  for (const deadline = Date.now() + HANG_MS / 2; !await condition();) {
    assert.ok(Date.now() < deadline, `gave up waiting for ${what}`);
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
}

/** Starts a program. `done` resolves to its exit code and output. */
export function start([program, ...args], { input, hangMs = HANG_MS, ...options } = {}) {
  const child = new Deno.Command(program, { args, stdin: "piped", stdout: "piped", stderr: "piped", ...options })
    .spawn();
  const writer = child.stdin.getWriter();
  writer.write(new TextEncoder().encode(input ?? "")).then(() => writer.close()).catch(() => {});
  const seen = { stdout: "", stderr: "" };
  const read = async (name) => {
    for await (const text of child[name].pipeThrough(new TextDecoderStream())) seen[name] += text;
  };
  const timer = setTimeout(() => child.kill("SIGKILL"), hangMs);
  const done = Promise.all([child.status, read("stdout"), read("stderr")]).then(([{ code }]) => {
    clearTimeout(timer);
    return { code, ...seen };
  });
  const says = (pattern) =>
    eventually(() => pattern.test(seen.stderr), pattern).catch((error) =>
      assert.fail(`${error.message}\n${seen.stderr}`)
    );
  return { pid: child.pid, kill: (signal) => child.kill(signal), done, seen, says };
}

/** Asserts an exit code and patterns on stderr, and returns the result. */
export function expectExit(result, code, ...patterns) {
  assert.equal(result.code, code, `exit code ${result.code}, not ${code}:\n${result.stdout}${result.stderr}`);
  for (const pattern of patterns) assert.match(result.stderr, pattern);
  return result;
}

/** Runs a program that must succeed, and returns its trimmed stdout. */
export async function sh(argv, options) {
  return expectExit(await start(typeof argv === "string" ? ["sh", "-ec", argv] : argv, options).done, 0).stdout.trim();
}

export function exists(path) {
  try {
    return Boolean(Deno.lstatSync(path));
  } catch {
    return false;
  }
}

/** A PATH that finds the given scripts first, and lacks the programs named in `without`. */
export function pathWith(scripts = {}, { without = [] } = {}) {
  const dir = Deno.makeTempDirSync({ prefix: "path-" });
  Deno.chmodSync(dir, 0o755);
  for (const [name, text] of Object.entries(scripts)) {
    Deno.writeTextFileSync(join(dir, name), text.startsWith("#!") ? text : `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  }
  if (without.length === 0) return `${dir}:${Deno.env.get("PATH")}`;
  for (const folder of ["/usr/local/bin", "/usr/bin", "/usr/sbin"]) {
    for (const { name } of Deno.readDirSync(folder)) {
      if (!without.includes(name) && !exists(join(dir, name))) Deno.symlinkSync(join(folder, name), join(dir, name));
    }
  }
  return dir;
}

/** The text of a script under tests/stand_ins. */
export function standIn(name) {
  return Deno.readTextFileSync(join(ROOT, "tests/stand_ins", name));
}

/** The one process ID in a text. `Deno.kill` would take anything else for 0, the test runner's own process group. */
export function pidIn(text) {
  assert.match(text.trim(), /^[1-9]\d*$/);
  return Number(text);
}
