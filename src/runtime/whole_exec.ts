// FreeBSD's conmon can drop the end of what a command prints, and still report the right exit code.
import { basename } from "node:path";
import { Failure } from "../core/errors.ts";
import { readLimited } from "../core/http.ts";
import type { Container } from "../tools/podman/containers.ts";
import { capture, LARGEST_OUTPUT, type Printed } from "./backend.ts";

/** conmon drops nothing before its buffer of 32 KiB is full. */
const SAFE_LENGTH = 16 * 1024;
const PRINT_END = 'printf %s "$dbuild_end"; printf %s "$dbuild_end" >&2';

/** Runs its other arguments, and then prints its first one to both streams. */
const MARKED = `dbuild_end=$1; shift; (exec "$@"); code=$?; ${PRINT_END}; exit $code`;

/** Runs its arguments with their output in a new folder, and prints that folder's path. */
const INTO_FILES = `dir=$(mktemp -d 2>/dev/null || mktemp -d /dev/shm/dbuild.XXXXXX) || exit
keep() { head -c ${LARGEST_OUTPUT + 1} >"$dir/$1"; }
{ { (exec "$@"); echo $? >"$dir/code"; } | keep stdout; } 2>&1 | keep stderr && printf %s "$dir"`;

/** Who runs a command, and until when. */
interface Caller {
  readonly signal: AbortSignal;
  readonly user: string;
}

function attach(container: Container, argv: readonly string[], caller: Caller): Promise<Printed> {
  return capture((onText) => container.exec(argv, { ...caller, onText }));
}

function isShort({ stdout, stderr }: Printed): boolean {
  return stdout.length + stderr.length < SAFE_LENGTH;
}

function cutOff(cause: string): Failure {
  return new Failure(`the end of the command's output may be lost, and ${cause}; make the command print less`);
}

/** `podman cp` does not go through conmon. */
async function throughFiles(container: Container, argv: readonly string[], caller: Caller): Promise<Printed> {
  const { code, stdout: dir } = await attach(container, ["/bin/sh", "-c", INTO_FILES, "sh", ...argv], caller);
  if (code !== 0) throw cutOff("it cannot be written to a temporary folder in the container");
  const files = new Map<string, string>();
  for await (const { path, body } of container.entriesAt(dir)) {
    const bytes = await readLimited(body, { limit: LARGEST_OUTPUT, what: "the command's output" });
    files.set(basename(path), new TextDecoder().decode(bytes));
  }
  await attach(container, ["rm", "-rf", dir], caller);
  const status = parseInt(files.get("code") ?? "");
  if (Number.isNaN(status)) throw cutOff("the container's temporary folder is full");
  return { code: status, stdout: files.get("stdout") ?? "", stderr: files.get("stderr") ?? "" };
}

/** Runs a command in a container, and returns all that it printed. If the end was lost, it runs a second time. */
export async function execWhole(container: Container, argv: readonly string[], caller: Caller): Promise<Printed> {
  const end = `dbuild-end-${crypto.randomUUID()}`;
  const marked = await attach(container, ["/bin/sh", "-c", MARKED, "sh", end, ...argv], caller);
  const { code, stdout, stderr } = marked;
  if (stdout.includes(end) && stderr.includes(end)) {
    return { code, stdout: stdout.replace(end, ""), stderr: stderr.replace(end, "") };
  }
  if (code === 0 || !isShort(marked)) return await throughFiles(container, argv, caller);

  // The shell did not start, or was killed. A container of a stack need not have one.
  if (argv[0] === "/bin/sh" || !/\/bin\/sh.*(no such file|not found)/i.test(stderr)) return marked;
  const plain = await attach(container, argv, caller);
  if (!isShort(plain)) throw cutOff("the container has no shell to read it again with");
  return plain;
}
