import type { Session } from "../../core/session.ts";

/** What is being prepared for. */
export interface Needs {
  readonly compose: boolean;
  readonly browser: boolean;
  readonly appjail: boolean;
  /** Whether storage that holds images or containers may be deleted. */
  readonly resetStorage: boolean;
  readonly manPage: string;
}

/** One part of preparing a host. It looks before it acts, so that a second run changes nothing. */
export interface Step {
  describe(needs: Needs): string;
  /** Yields each change that it has made. */
  apply(needs: Needs, session: Session): AsyncIterable<string>;
}
