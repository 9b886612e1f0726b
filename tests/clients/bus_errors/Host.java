// A host for tests/e2e/bus_error_support.py.
import java.io.RandomAccessFile;
import java.nio.channels.FileChannel;
import java.sql.DriverManager;
import java.sql.SQLException;
import java.util.Scanner;

public class Host {
    static void fault() throws Exception {
        try (var file = new RandomAccessFile("own", "rw")) {
            var mapped = file.getChannel().map(FileChannel.MapMode.READ_WRITE, 0, 1);
            file.setLength(0);
            mapped.get(0);
            // The JVM may put the error off until a call into native code.
            Thread.yield();
        }
    }

    public static void main(String[] arguments) throws Exception {
        var loader = DriverManager.getConnection("jdbc:sqlite::memory:?enable_load_extension=true");
        if (arguments.length > 1)
            loader.createStatement().execute("SELECT load_extension('" + arguments[1] + "')");
        var db = DriverManager.getConnection("jdbc:sqlite:" + arguments[0]);
        for (var input = new Scanner(System.in); input.hasNextLine();) {
            String line = input.nextLine();
            try (var statement = db.createStatement()) {
                if (line.equals("fault"))
                    fault();
                else
                    System.out.println(
                        statement.execute(line) ? statement.getResultSet().getString(1) : "");
            } catch (SQLException | InternalError error) {
                System.out.println(error);
            }
        }
    }
}
