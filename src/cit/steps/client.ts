import { Cookies } from "../../runtime/probes/cookies.ts";

/** What the steps of a test carry from one to the next, as a user's client would. */
export class Client {
  constructor(
    readonly cookies: Cookies = new Cookies(),
    readonly captured: Map<string, string> = new Map(),
    /** Set once it has sent a request that writes, as a login does. */
    public mayBeLoggedIn: boolean = false,
  ) {}

  clone(): Client {
    return new Client(this.cookies.clone(), new Map(this.captured), this.mayBeLoggedIn);
  }
}
