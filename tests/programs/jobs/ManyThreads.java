import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.concurrent.FutureTask;
import java.util.zip.CRC32;
import java.util.zip.Deflater;

/** Waves of threads use what the JVM takes from malloc: direct buffers and zlib's state. */
public class ManyThreads {
    static long checksum(int seed) {
        CRC32 sum = new CRC32();
        for (int round = 0; round < 20; round++) {
            ByteBuffer plain = ByteBuffer.allocateDirect(64 << (seed + round) % 12);
            while (plain.hasRemaining())
                plain.putInt(plain.position() * seed % 251);
            ByteBuffer packed = ByteBuffer.allocateDirect(plain.capacity() + 256);
            Deflater deflater = new Deflater(Deflater.BEST_SPEED);
            deflater.setInput(plain.flip());
            deflater.finish();
            deflater.deflate(packed);
            deflater.end();
            sum.update(packed.flip());
        }
        return sum.getValue();
    }

    public static void main(String[] arguments) throws Exception {
        for (int wave = 0; wave < 5; wave++) {
            ArrayList<FutureTask<Long>> tasks = new ArrayList<>();
            for (int i = 0; i < 300; i++) {
                int seed = wave * 300 + i;
                tasks.add(new FutureTask<>(() -> checksum(seed)));
                new Thread(tasks.get(i)).start();
            }
            long total = 0;
            for (FutureTask<Long> task : tasks)
                total += task.get();
            System.out.println(total);
            System.gc();
        }
    }
}
