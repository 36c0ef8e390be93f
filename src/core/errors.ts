/** A place in one of the user's files. */
export interface Location {
  readonly file: string;
  readonly line?: number;
  readonly column?: number;
}

/** Something to tell the user, with the place and the evidence where there are any. */
export interface Problem {
  readonly message: string;
  readonly location?: Location;
  readonly details?: readonly string[];
  /** Those of the details that the log has already, and that only reports repeat. */
  readonly logged?: readonly string[];
}

/** An expected way for a command to fail. It is printed once, without a stack trace. */
export class Failure extends Error implements Problem {
  readonly location?: Location;
  readonly details: readonly string[];
  readonly logged?: readonly string[];

  constructor(message: string, evidence: Omit<Problem, "message"> = {}) {
    super(message);
    this.location = evidence.location;
    this.details = evidence.details ?? [];
    this.logged = evidence.logged;
  }
}

/** Several failures that were found together, so that one run shows them all. */
export class Failures extends Failure {
  constructor(readonly problems: readonly Problem[]) {
    super(problems.map(describeProblem).join("\n"));
  }
}

/** A failure that has been shown already, and only has to set the exit code. */
export class Reported extends Failures {
  constructor() {
    super([]);
  }
}

/** The user's own command has failed, and dbuild passes its exit code on. */
export class CommandExited extends Reported {
  constructor(readonly exitCode: number) {
    super();
  }
}

/** The command line itself is wrong. */
export class UsageError extends Failure {}

/** The reason with which a signal aborts the run. */
export class Interrupted extends Error {
  constructor(signal: string, readonly exitCode: number) {
    super(`stopped by ${signal}`);
  }
}

/** The program that read stdout has ended, as `head` does. That is no news, so it ends dbuild without a word. */
export class ReaderGone extends Interrupted {
  constructor() {
    super("SIGPIPE", 1);
  }
}

/** Renders a problem as `file:line:column: message`. */
export function describeProblem({ message, location }: Problem): string {
  if (!location) return message;
  return `${[location.file, location.line, location.column].filter(Boolean).join(":")}: ${message}`;
}

/** The problems that a caught value stands for. */
export function problemsOf(error: unknown): readonly Problem[] {
  if (error instanceof Failures) return error.problems;
  return [error instanceof Failure ? error : { message: messageOf(error) }];
}

/** The text of a caught value, without the system call that Deno appends to OS errors. */
export function messageOf(error: unknown): string {
  const text = error instanceof Error ? error.message : String(error);
  const message = text.replace(/ \(os error \d+\).*/s, "");
  if (message !== "No space left on device") return message;
  // Only scratch files are written without a path.
  const scratch = Deno.env.get("TMPDIR") || "/tmp";
  const path = /'(.*?)'/.exec(text)?.[1] ?? `${scratch}/`;
  return path.startsWith(`${scratch}/`) ? `${message}: TMPDIR (${scratch}) is full` : `${message}: ${path}`;
}

/** For `catch`: gives undefined for an expected failure, and lets interrupts and bugs through. */
export function ignoreFailure(error: unknown): undefined {
  if (error instanceof Failure) return undefined;
  throw error;
}

/** For `catch`: turns an expected failure into a value. */
export function asFailure(error: unknown): Failure {
  if (error instanceof Failure) return error;
  throw error;
}

/** For `catch`: makes an error of the system, such as a full disk, an expected failure, unless the run was stopped. */
export function systemFailure(signal: AbortSignal): (error: unknown) => never {
  return (error) => {
    signal.throwIfAborted();
    throw error instanceof Error && "code" in error ? new Failure(messageOf(error)) : error;
  };
}

/** A failure on one line, with its last detail, which is where a program's own words are. */
export function reasonOf(error: unknown): string {
  return problemsOf(error).map((problem) => {
    const text = describeProblem(problem);
    return text.endsWith(":") ? `${text} ${problem.details?.at(-1) ?? ""}` : text;
  }).join("; ");
}
