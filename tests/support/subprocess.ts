// Subprocesses under a time limit.

import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { moduleOf } from "./scope.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url)).slice(
  0,
  -1,
);
export const MOD = new URL("../../mod.ts", import.meta.url).href;
export const LIBRARY = `${ROOT}/lib/libktimer-${Deno.build.arch}.so`;
const TIME_LIMIT_MS = 120_000;

export function tempDir() {
  const path = Deno.realPathSync(
    Deno.makeTempDirSync({ prefix: "ktimer-test-" }),
  );
  return {
    path,
    write(name, content) {
      const file = `${path}/${name}`;
      Deno.mkdirSync(file.slice(0, file.lastIndexOf("/")), { recursive: true });
      Deno.writeTextFileSync(file, content);
      return file;
    },
    [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }),
  };
}

export function start([command, ...args], options = {}) {
  const { timeLimit = TIME_LIMIT_MS, env, ...rest } = options;
  const child = new Deno.Command(command, {
    args,
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
    env: {
      NO_COLOR: "1",
      DENO_NO_UPDATE_CHECK: "1",
      KTIMER_LIBRARY: "",
      ...env,
    },
    ...rest,
  }).spawn();
  let [stdout, isRunning, timedOut] = ["", true, false];
  let input;
  let notify = () => {};
  const limit = setTimeout(() => {
    timedOut = true;
    child.kill("SIGKILL");
  }, timeLimit);
  const reading = (async () => {
    for await (
      const text of child.stdout.pipeThrough(new TextDecoderStream())
    ) {
      stdout += text;
      notify();
    }
  })();
  const status = child.status.finally(() => {
    isRunning = false;
    clearTimeout(limit);
  });
  const ended = Promise.all([
    status,
    new Response(child.stderr).text(),
    reading,
  ])
    .then(([{ code, signal }, stderr]) => ({ code, signal, stdout, stderr }));
  const describe = (result) =>
    `${command} ${args.join(" ").slice(0, 120)}\n${
      Deno.inspect(result, { strAbbreviateSize: 5000 })
    }`;
  return {
    pid: child.pid,
    /** Needs `stdin: "piped"`. */
    async write(text) {
      input ??= child.stdin.getWriter();
      await input.write(new TextEncoder().encode(text));
    },
    kill: (signal) => child.kill(signal),
    /** Resolves to the match once the output so far matches. */
    async prints(pattern) {
      while (!pattern.test(stdout)) {
        const result = await Promise.race([
          ended,
          new Promise((resolve) => notify = resolve),
        ]);
        if (result && !pattern.test(stdout)) {
          assert.fail(`never printed ${pattern}: ${describe(result)}`);
        }
      }
      return pattern.exec(stdout);
    },
    async ends() {
      const result = await ended;
      assert.ok(!timedOut, `ran out of time: ${describe(result)}`);
      return result;
    },
    /** Resolves to the output. */
    async succeeds() {
      const result = await this.ends();
      assert.equal(result.code, 0, describe(result));
      return result.stdout;
    },
    async [Symbol.asyncDispose]() {
      try {
        if (isRunning) child.kill("SIGKILL");
      } catch (error) {
        // Deno collects a child a moment before it settles the status.
        assert.match(error.message, /already terminated/);
      }
      await ended;
      await input?.close().catch(() => {});
    },
  };
}

export function deno(args, options = {}) {
  const { prefix = [], ...rest } = options;
  return start([...prefix, Deno.execPath(), ...args], rest);
}

/** Edits a file under --watch until the child prints this, since it may not be watching yet. */
export async function restartWith(child, edit, pattern) {
  const editing = setInterval(edit, 3000);
  edit();
  return await child.prints(pattern).finally(() => clearInterval(editing));
}

/** Runs a function as a program of its own; see `moduleOf`. */
export function program(body, options = {}) {
  const { args, flags = ["-A"], ...rest } = options;
  const url = `data:text/javascript,${
    encodeURIComponent(moduleOf(body, args))
  }`;
  return deno(["run", "--no-config", "--no-prompt", ...flags, url], rest);
}

/**
 * A test whose body runs in a subprocess. The last line shows that the body ran
 * to its end, and that the process then ended by itself.
 */
export function isolatedTest(name, body, options) {
  testUnless(options?.skip, name, async () => {
    const whole =
      `async (...args) => { await (${body})(...args); console.log("reached the end"); }`;
    assert.match(
      await program(whole, options).succeeds(),
      /reached the end\n$/,
    );
  });
}

/** A test that is skipped, with the reason in its name, if there is a reason. */
export function testUnless(reason, name, body) {
  Deno.test({
    name: reason ? `${name} (skipped: ${reason})` : name,
    ignore: Boolean(reason),
  }, body);
}

/** The path of a Deno 2.8.0, if one was given. */
export const OLDEST_DENO = Deno.env.get("KTIMER_OLDEST_DENO");
export const IS_DENO_2_8 = Deno.version.deno.startsWith("2.8.");
export function isInGuest() {
  return Deno.readTextFileSync("/proc/cmdline").includes("ktimer.guest");
}
/** Set by `deno task test:gvisor`. */
export const IN_GVISOR = Deno.env.has("KTIMER_IN_GVISOR");
export const NO_MOCK_TIMERS = IS_DENO_2_8 &&
  "mock.timers needs Deno 2.9";

/** Whether a command, such as a probe of some privilege, exists and succeeds. */
export function works(command, ...args) {
  try {
    return new Deno.Command(command, { args }).outputSync().success;
  } catch {
    return false;
  }
}

export function mayUsePriority() {
  return works("chrt", "-f", "7", "true");
}
