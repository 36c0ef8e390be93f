import { basename, dirname, join } from "node:path";
import { Failure, messageOf } from "./errors.ts";
import { listDir, readText, remove } from "./files.ts";
import { env } from "./system.ts";
import { unique } from "./text.ts";

const NAME = /^dbuild-[0-9a-f]{12}$/;

function temporaryRoot(): string {
  return env("TMPDIR") ?? "/tmp";
}

/** The folders of all runs, live or dead. */
function runFolders(): string[] {
  return listDir(temporaryRoot()).filter((name) => NAME.test(name)).map((name) => join(temporaryRoot(), name));
}

/**
 * A run's private folder, and its identity as the owner of containers, volumes and jails.
 * The run holds a lock in the folder, which the kernel releases however the run ends.
 */
export class Workspace implements Disposable {
  /** Starts the name of everything that the run creates. */
  readonly id: string;
  #names = 0;
  #keep = false;

  private constructor(readonly dir: string, private readonly lock: Deno.FsFile) {
    this.id = basename(dir);
  }

  static create(): Workspace {
    const dir = join(temporaryRoot(), `dbuild-${crypto.randomUUID().slice(-12)}`);
    // The folder gets its name only once it is locked, or another run could take it for abandoned.
    const draft = `${dir}.new`;
    try {
      Deno.mkdirSync(draft, { mode: 0o700 });
      const lock = Deno.openSync(join(draft, "lock"), { createNew: true, write: true });
      lock.lockSync(true);
      Deno.renameSync(draft, dir);
      return new Workspace(dir, lock);
    } catch (error) {
      remove(draft);
      throw new Failure(`cannot make a folder in ${dirname(dir)}: ${messageOf(error)}; set TMPDIR to another place`);
    }
  }

  /** Takes over the folders of this user's dead runs. */
  static abandoned(): Workspace[] {
    return runFolders().flatMap((dir) => {
      try {
        const info = Deno.lstatSync(dir);
        if (!info.isDirectory || info.uid !== Deno.uid()) return [];
        const lock = Deno.openSync(join(dir, "lock"), { write: true });
        if (lock.tryLockSync(true)) return [new Workspace(dir, lock)];
        lock.close();
      } catch {
        // Its run has just removed it.
      }
      return [];
    });
  }

  /** When the oldest of this user's runs began. What has been built since may still be needed. */
  static earliestStart(): number {
    const starts = runFolders().flatMap((dir) => {
      try {
        using lock = Deno.openSync(join(dir, "lock"));
        return lock.tryLockSync(false) ? [] : [Number(lock.statSync().mtime)];
      } catch {
        return [];
      }
    });
    return Math.min(Date.now(), ...starts);
  }

  /** The value of the owner label: enough for any later run on this host to tell whether this one lives. */
  get owner(): string {
    return ownerOf(this.dir);
  }

  /** A fresh name for a container, volume or jail. */
  name(kind: string): string {
    return `${this.id}-${kind}-${++this.#names}`;
  }

  /** Writes a private file and returns its path. */
  write(kind: string, content: string | Uint8Array): string {
    const path = join(this.dir, `${kind}-${++this.#names}`);
    if (typeof content === "string") Deno.writeTextFileSync(path, content, { mode: 0o600 });
    else Deno.writeFileSync(path, content, { mode: 0o600 });
    return path;
  }

  /** Makes an empty folder and returns its path. */
  folder(kind: string): string {
    const path = join(this.dir, `${kind}-${++this.#names}`);
    Deno.mkdirSync(path);
    return path;
  }

  /** Notes something that a sweep must look at should this run die. */
  record(journal: "hosts" | "jails", entry: string): void {
    Deno.writeTextFileSync(join(this.dir, journal), `${entry}\n`, { append: true });
  }

  recorded(journal: "hosts" | "jails"): string[] {
    return unique(readText(join(this.dir, journal))?.split("\n").filter(Boolean) ?? []);
  }

  /** Leaves the journals for a later sweep, because some clean-up could not be done. */
  keepForSweep(): void {
    this.#keep = true;
  }

  [Symbol.dispose](): void {
    const doomed = this.#keep
      ? listDir(this.dir).filter((name) => /-\d+$/.test(name)).map((name) => join(this.dir, name))
      : [this.dir];
    doomed.forEach((path) => remove(path));
    this.lock.close();
  }
}

/** The value of the owner label for what is wanted while this process lives or a folder exists. */
export function ownerOf(dir: string): string {
  return [Deno.hostname(), Deno.uid(), Deno.pid, dir].join(":");
}
