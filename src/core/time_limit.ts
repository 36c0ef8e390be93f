import { createContext, Script } from "node:vm";

const context = createContext({});
const call = new Script("work()");

/** Runs code that cannot wait for a signal, and stops it when its time is over. It then throws "execution timed out". */
export function withinTime<T>(ms: number, work: () => T): T {
  context.work = work;
  return call.runInContext(context, { timeout: ms }) as T;
}
