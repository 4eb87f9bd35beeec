// An itimer's signal kills by default. It must never do so through ktimer.

import {
  assert,
  burnUntil,
  busy,
  delay,
  eventually,
  follow,
  HOUR,
  ITIMER,
  Itimer,
  itimerLeft,
  libc,
  MS,
  nextMessage,
  SIG_IGN,
  startWorker,
  US,
} from "../support/scope.ts";
import { isolatedTest, program } from "../support/subprocess.ts";

const SIGNALS = { real: "SIGALRM", virtual: "SIGVTALRM", prof: "SIGPROF" };

isolatedTest(
  "20 µs itimers are opened and closed hundreds of times, beside a Worker",
  async () => {
    const worker = startWorker(() => {
      postMessage("busy");
      setInterval(() => busy(MS), 0);
    });
    await nextMessage(worker);
    for (let round = 0; round < 900; round++) {
      using itimer = new Itimer(["real", "virtual", "prof"][round % 3]);
      itimer.set({ value: 20n * US, interval: 20n * US });
      if (round % 30 === 0) await itimer.wait();
      else busy(BigInt(round % 41) * US);
    }
    await burnUntil(delay(20));
    assert.deepEqual(Object.keys(ITIMER).map(itimerLeft), [0n, 0n, 0n]);
    worker.terminate();
  },
);

isolatedTest(
  "a Worker's itimer is EBUSY elsewhere, until the Worker is terminated",
  async () => {
    for (const kind of ["real", "virtual", "prof", "real", "real"]) {
      const worker = startWorker(async (kind) => {
        const itimer = new Itimer(kind);
        itimer.set({ value: 20n * US, interval: 20n * US });
        await burnUntil(itimer.wait());
        postMessage("ticking");
        for await (const _ of itimer);
      }, kind);
      await nextMessage(worker);
      assert.throws(() => new Itimer(kind), { code: "EBUSY" });
      worker.terminate();
      await eventually(() => new Itimer(kind).close());
      assert.equal(itimerLeft(kind), 0n);
    }
  },
);

const ORDERS = [
  "add open remove close",
  "add remove open close",
  "open add remove close",
  "open add close remove open",
  "add open close open remove",
  "open close add open remove",
];
for (const [kind, signal] of Object.entries(SIGNALS)) {
  for (const order of kind === "real" ? ORDERS : ORDERS.slice(1, 3)) {
    isolatedTest(
      `a ${signal} listener and an itimer, in the order ${order}`,
      async (kind, signal, order) => {
        let [itimer, heard, isListening] = [undefined, 0, false];
        const listener = () => heard++;
        for (const step of order.split(" ")) {
          if (step === "add") Deno.addSignalListener(signal, listener);
          if (step === "remove") Deno.removeSignalListener(signal, listener);
          if (step === "open") itimer = new Itimer(kind);
          if (step === "close") itimer.close();
          if (step === "add" || step === "remove") isListening = step === "add";
          if (itimer?.closed === false) {
            itimer.set({ value: 20n * US, interval: 20n * US });
            await burnUntil(follow(itimer, 20n * US, 3));
            itimer.disarm();
          }
          assert.equal(heard, 0, "the listener heard a tick");
          if (isListening) {
            Deno.kill(Deno.pid, signal);
            await eventually(() => assert.equal(heard, 1));
            heard = 0;
          }
        }
      },
      { args: [kind, signal, order] },
    );
  }
}

for (const state of ["open", "closed"]) {
  Deno.test(`a SIGALRM from outside still kills, with an itimer ${state}`, async () => {
    await using child = program(async (state) => {
      const itimer = new Itimer("real");
      itimer.set({ value: HOUR });
      if (state === "closed") itimer.close();
      console.log("ready");
      await delay(1e6);
    }, { args: [state] });
    await child.prints(/ready/);
    child.kill("SIGALRM");
    assert.equal((await child.ends()).signal, "SIGALRM");
  });
}

isolatedTest(
  "a kind that other native code has armed is EBUSY, and is left alone",
  () => {
    for (const [kind, which] of Object.entries(ITIMER)) {
      const arm = (seconds) =>
        libc().setitimer(which, BigInt64Array.of(0n, 0n, seconds, 0n), null);
      const busyError = {
        name: "TimerError",
        code: "EBUSY",
        message: /other native code/,
      };
      arm(1000n);
      assert.throws(() => new Itimer(kind), busyError);
      assert.ok(itimerLeft(kind) > 0n);
      arm(0n);
      const itimer = new Itimer(kind);
      arm(1000n);
      assert.throws(() => itimer.set({ value: HOUR }), busyError);
      itimer.close();
      assert.ok(itimerLeft(kind) > 0n);
    }
  },
);

isolatedTest("a signal that other code ignores is EBUSY", () => {
  const SIGALRM = 14;
  libc().signal(SIGALRM, SIG_IGN);
  assert.throws(() => new Itimer("real"), {
    code: "EBUSY",
    syscall: "sigaction",
  });
});

isolatedTest("an itimer does not undo nohup", async () => {
  using _itimer = new Itimer("real");
  Deno.kill(Deno.pid, "SIGHUP");
  await delay(50);
}, { prefix: ["nohup"] });

isolatedTest(
  "file and socket I/O carries on under a 20 µs itimer",
  async () => {
    using itimer = new Itimer("real");
    itimer.set({ value: 20n * US, interval: 20n * US });
    const ticks = Array.fromAsync(itimer, () => 0);
    const file = await Deno.makeTempFile();
    const content = "ktimer".repeat(50_000);
    await using server = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      async (request) => new Response(await request.text()),
    );
    for (let round = 0; round < 20; round++) {
      await Deno.writeTextFile(file, content);
      const body = Deno.readTextFileSync(file);
      const response = await fetch(`http://127.0.0.1:${server.addr.port}`, {
        method: "POST",
        body,
      });
      assert.ok(await response.text() === content);
    }
    await Deno.remove(file);
    itimer.close();
    assert.ok((await ticks).length > 0);
  },
);

isolatedTest("a signal that the process inherited blocked is EBUSY", () => {
  assert.throws(() => new Itimer("real"), { code: "EBUSY", message: /blocks/ });
}, { prefix: ["env", "--block-signal=ALRM"] });

isolatedTest(
  "V8's profiler makes a prof itimer EBUSY, and neither kills nor hangs it",
  async () => {
    const { Session } = await import("node:inspector/promises");
    const inspector = new Session();
    inspector.connect();
    await inspector.post("Profiler.enable");
    const itimer = new Itimer("prof");
    itimer.set({ value: HOUR });
    const refused = assert.rejects(itimer.wait(), { code: "EBUSY" });
    await inspector.post("Profiler.start");
    await refused;
    itimer.close();
    assert.throws(() => new Itimer("prof"), { code: "EBUSY" });
    await inspector.post("Profiler.stop");
    using after = new Itimer("prof");
    after.set({ value: 1 });
    await burnUntil(after.wait());
    inspector.disconnect();
  },
);

isolatedTest(
  "signals that reach one thread together do not overflow its stack",
  async () => {
    const { sigprocmask, raise } = libc();
    const SIG_SETMASK = 2;
    const numbers = {
      SIGALRM: 14,
      SIGTERM: 15,
      SIGCHLD: 17,
      SIGVTALRM: 26,
      SIGPROF: 27,
    };
    const heard = new Set();
    for (const name in numbers) {
      Deno.addSignalListener(name, () => heard.add(name));
    }
    using itimers = new DisposableStack();
    for (const kind of ["real", "virtual", "prof"]) {
      itimers.use(new Itimer(kind));
    }

    const [all, before] = [new Uint8Array(128).fill(255), new Uint8Array(128)];
    sigprocmask(SIG_SETMASK, all, before);
    Object.values(numbers).forEach((number) => raise(number));
    sigprocmask(SIG_SETMASK, before, null);
    await eventually(() =>
      assert.deepEqual(heard, new Set(Object.keys(numbers)))
    );
  },
);
